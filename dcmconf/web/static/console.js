// Conveniences only: every page works without them.

for (const input of document.querySelectorAll("input[data-title]")) {
  const help = document.getElementById(input.getAttribute("aria-describedby"));
  const usual = help.textContent;
  let timer;

  const check = async () => {
    const title = input.value;
    let status = { message: usual };
    if (title.trim()) {
      try {
        status = await (await fetch(`/title-status?${new URLSearchParams({ title })}`)).json();
      } catch {
        // Signed out or offline: the form says so when it is sent.
      }
    }
    if (title !== input.value) return;
    help.textContent = `${status.message} `;
    help.dataset.free = status.free ?? "";
    if (status.next) {
      const offer = Object.assign(document.createElement("button"), {
        type: "button",
        className: "small",
        textContent: `Use ${status.next}`,
      });
      offer.addEventListener("click", () => {
        input.value = status.next;
        input.focus();
        check();
      });
      help.append(offer);
    }
  };

  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(check, 200);
  });
  if (input.value) check();
}

for (const node of document.querySelectorAll(".map .node")) {
  const highlight = (on) => () => {
    for (const link of document.querySelectorAll(".map .link")) {
      link.classList.toggle("faded", on && link.dataset[node.dataset.side] !== node.dataset.title);
    }
  };
  for (const event of ["mouseenter", "focus"]) node.addEventListener(event, highlight(true));
  for (const event of ["mouseleave", "blur"]) node.addEventListener(event, highlight(false));
}

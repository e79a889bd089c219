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

for (const all of document.querySelectorAll("[data-tick-all]")) {
  all.hidden = false;
  all.addEventListener("change", () => {
    for (const box of all.form.querySelectorAll("[name=ticked]")) box.checked = all.checked;
  });
}

// Unticking a row must not leave "all of this list" standing.
for (const all of document.querySelectorAll("input[name=all]")) {
  const boxes = all.form.querySelectorAll("[name=ticked], [data-tick-all]");
  all.addEventListener("change", () => boxes.forEach((box) => (box.checked = all.checked)));
  for (const box of boxes) box.addEventListener("change", () => (all.checked &&= box.checked));
}

for (const catalog of document.querySelectorAll("[data-catalog]")) {
  const search = catalog.querySelector("[type=search]");
  search.hidden = false;
  search.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  search.addEventListener("input", () => {
    const words = search.value.toLowerCase().split(" ");
    for (const box of catalog.querySelectorAll("[type=checkbox]")) {
      box.parentElement.hidden = !box.checked && !words.every((word) => box.value.toLowerCase().includes(word));
    }
  });
}

for (const button of document.querySelectorAll("[data-print]")) {
  button.hidden = false;
  button.addEventListener("click", () => print());
}

// In a narrow window a row is a block, and each cell says what it is.
for (const table of document.querySelectorAll("table:has(thead)")) {
  const headings = [...table.tHead.rows[0].cells].map((cell) => !cell.querySelector(".unseen") && cell.textContent.trim());
  for (const cell of table.querySelectorAll("tbody td")) {
    if (!cell.textContent.trim() && !cell.children.length) cell.classList.add("blank");
    else if (headings[cell.cellIndex]) cell.dataset.label = headings[cell.cellIndex];
  }
}

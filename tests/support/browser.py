"""What a person does in the console."""

import re

from playwright.sync_api import expect

expect.set_options(timeout=30_000)


def click(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).first.click()


def fill(page, **values):
    for label, value in values.items():
        page.get_by_label(re.compile(f"^{label.replace('_', ' ')}")).first.fill(value)


def sign_in(page, web, name, password):
    page.goto(web.url)
    fill(page, Account=name, Password=password)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Devices")).to_be_visible()


def apply(page, button="Apply"):
    click(page, "Show the plan")
    click(page, button)
    expect(page.get_by_role("status").first).to_contain_text("applied")

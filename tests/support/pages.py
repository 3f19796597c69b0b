"""Reading and working a report in the browser."""

from selenium.webdriver import Keys
from selenium.webdriver.common.by import By


def one(page, selector):
    return page.find_element(By.CSS_SELECTOR, selector)


def texts(page, selector):
    return page.execute_script("return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector)


def column(page, number, table="genes"):
    return texts(page, f"#{table} tbody td:nth-child({number})")


def fill(page, text, box="#genes input"):
    one(page, box).send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.BACKSPACE, text)

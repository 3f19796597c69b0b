"""Reading and working a report in the browser."""

import pandas as pd
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By

from support.processes import wait_until


def one(page, selector):
    return page.find_element(By.CSS_SELECTOR, selector)


def texts(page, selector):
    return page.execute_script("return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector)


def column(page, number, table="genes"):
    return texts(page, f"#{table} tbody td:nth-child({number})")


def fill(page, text, box="#genes input"):
    one(page, box).send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.BACKSPACE, text)


def matches(page):
    return int(one(page, "#genes .count").text.rpartition(" ")[2].replace(",", ""))


def downloaded(page, table, folder):
    page.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
    one(page, f"#{table} .download").click()
    path = folder / f"{table}-shown.tsv"
    # Chromium reserves the name with an empty file, and then renames the finished download over it.
    wait_until(lambda: path.exists() and path.stat().st_size > 0 and not any(folder.glob("*.crdownload")))
    return pd.read_csv(path, sep="\t")

"""The examples in the docs, so that tests run what readers copy."""

import re

from tests.support.data import REPOSITORY


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (REPOSITORY / page).read_text(), re.DOTALL)

"""The check of the pages fails when it should."""

from types import SimpleNamespace

import pytest

from tests.docs.blocks import PageError
from tests.docs.checking import check, rewritten
from tests.docs.outputs import matching_lines
from tests.docs.reader import Reduction

EMPTY = SimpleNamespace(prepare=lambda folder: None)
PAGE = """Save this as `a.toml`:

```toml
n = 3
```

```sh
mkdir inner   # a comment
cd inner
for word in a b; do
  LAST=$word
done
```

1. In a list:

    ```console
    $ cat ../a.toml \\
        missing 2>/dev/null
    n = 3
    $ echo $?
    1
    $ seq 5 | sed 's/^/row /'
    ...
    row 5
    ```

```python
import os
last = os.environ["LAST"]
```

```python
print(last, os.path.basename(os.getcwd()))
```

```text
b inner
```
"""


def test_state_lasts_from_step_to_step(tmp_path):
    check(PAGE, EMPTY, tmp_path / "reader")


def test_rewriting_mends_outputs_and_keeps_omissions(tmp_path):
    stale = PAGE.replace("row 5", "row 9").replace("b inner", "x\ny").replace("    n = 3\n", "")
    assert rewritten(stale, EMPTY, tmp_path / "reader") == PAGE


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```sh\nfalse | cat\n```", "line 2 failed"),
        ("```sh\nfalse\necho $?\n```", "line 2 failed"),
        ("```sh\nif true; then\n```", "not a whole"),
        ("```console\n$ echo a\nb\n```", "but it prints"),
        ("```console\n$ echo a >&2\n```", "but it prints"),
        ("```console\necho a\n```", "starts with"),
        ("```python\n1 / 0\n```", "ZeroDivisionError"),
        ("```python\nraise SystemExit\n```", "line 2 failed"),
        ("```python\nprint(1)\n```", "but it prints"),
        ("```text\nmade up\n```", "no test runs"),
        ("```c\nint a;\n```", "no test runs"),
        ("```\nls\n```", "no test runs"),
        ("    ls", "only a fenced"),
        ("```sh\ntrue || apt install gcc\n```", "needs a reduction"),
        ("```sh\npip install '.[sience]'\n```", "no extra"),
        ("```sh\nnll view missing.png\n```", "did not start"),
    ],
)
def test_a_faulty_page_fails(page, complaint, tmp_path):
    with pytest.raises(PageError, match=complaint):
        check(page, EMPTY, tmp_path / "reader")


def test_a_reduction_must_be_needed(tmp_path):
    setting = SimpleNamespace(**vars(EMPTY), REDUCTIONS=[Reduction("false", "true", "It fails.")])
    check("```sh\nfalse\n```", setting, tmp_path / "first")
    with pytest.raises(PageError, match="no step needs"):
        check("```sh\ntrue\n```", setting, tmp_path / "second")


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("100.0 kB in 0.1 s", "101.5  kB in 12 s", True),
        ("12,345 bytes, 61%", "12,400 bytes, 62%", True),
        ("ratio 2.3", "ratio 2.4", True),
        ("100.0 kB", "103.0 kB", False),
        ("100.0 kB", "100.0 MB", False),
        ("100 files", "101 files", False),
        ("error 0.05", "error 0.06", False),
        ("error -0.5", "error 0.5", False),
        ("IM001.dcm", "IM002.dcm", False),
    ],
)
def test_only_times_and_small_changes_of_size_pass(shown, printed, is_same):
    assert (matching_lines([shown], [printed]) is not None) == is_same

import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from oacbf_controller.config import files
from oacbf_controller.config.files import lower_keys, read_yaml, write_atomically
from oacbf_controller.errors import InputError

TEXT = "name: café\ndiscs:\n  - center: [1.5, -2]\n    radius: 0.001\nroute: false\n"
DATA = {"name": "café", "discs": [{"center": [1.5, -2], "radius": 0.001}], "route": False}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "un fichier é.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_yaml(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        b"# 90\xb0 in a legacy code page\n" + TEXT.encode(),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("  ", "\t"),
        TEXT.replace(": ", ":\t"),
        TEXT.replace(": ", ":\xa0"),
        TEXT.replace("0.001", "1e-3"),
        TEXT.replace("-2", "\u22122"),
        TEXT.replace("-2", "-02"),
        TEXT.replace("1.5, -2", "1.5,-2"),
        TEXT.replace("false", "FALSE"),
        f"---\n{TEXT}---\n",
        f"```yaml\n{TEXT}```\n",
        "// a comment\n" + json.dumps(DATA),
        json.dumps(DATA, indent="\t"),
        json.dumps(DATA, separators=(",", ":")),
    ],
)
def test_every_way_of_saving_reads_the_same(read, content):
    assert read(content) == DATA


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: key 'a' is given twice"),
        ('{"a": 1, "a": 3}', "key 'a' is given twice"),
        ("radius: 0,5", "'0,5' looks like a decimal comma"),
        ("{radius: 0,5, b: 1}", "'0,5' looks like a decimal comma"),
        ("goal: [10,5, 2]", "'10,5' looks like a decimal comma"),
        ("goal: [10,5; 2,0]", "'10,5' looks like a decimal comma"),
        ("a: [1, 2\nb: 3", "line 2: not valid YAML"),
        ("a: 1\n---\na: 2", "several documents"),
        ("a: &a [*a]", "no earlier anchor"),
        ("[1]: 2", "a key must be a name"),
        ("a:\n  b:\n\tc: 1", "tabs and spaces are mixed"),
        (b"map: d\xe9p\xf4t.yaml", "not UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("[" * 40 + "]" * 40, "nested deeper"),
        ("[" * 100_000, "nest"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            "more values than the limit",
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_the_cause_is_named_on_one_line(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "un fichier é.yaml" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_tight_list_of_whole_numbers_is_not_a_decimal_comma(read):
    assert read("[[10,5,2], [1,2]]") == [[10, 5, 2], [1, 2]]


def test_anchors_and_merges(read):
    assert read("a: &d {r: 1, s: 2}\nb: {<<: *d, s: 3}")["b"] == {"r": 1, "s": 3}


def test_a_tag_builds_no_object(read):
    assert read("a: !!python/object/apply:int ['3']") == {"a": ["3"]}


def test_size_limit_and_missing_file(read, tmp_path):
    with pytest.raises(InputError, match="larger than the limit"):
        read(b" " * (files.MAX_BYTES + 1))
    with pytest.raises(InputError, match="No such file"):
        read_yaml(tmp_path / "absent.yaml")


NAMES = st.text("abc xé:#", min_size=1, max_size=5)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False) | NAMES,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(NAMES, inner, max_size=4),
    max_leaves=12,
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(DOCUMENTS, st.sampled_from([None, True, False]))
def test_reads_whatever_pyyaml_writes(tmp_path_factory, document, flow):
    path = tmp_path_factory.getbasetemp() / "document.yaml"
    path.write_text(yaml.safe_dump(document, default_flow_style=flow))
    assert read_yaml(path) == document


def test_keys_that_differ_in_case_only_are_duplicates():
    assert lower_keys({"Radius ": 1}) == {"radius": 1}
    with pytest.raises(InputError, match="given twice"):
        lower_keys({"Radius": 1, "radius": 2})


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    write_atomically(tmp_path / "new" / "a.txt", "é")
    assert (tmp_path / "new" / "a.txt").read_bytes() == "é".encode()
    with pytest.raises(InputError, match="cannot write"):
        write_atomically(tmp_path / "new", "a folder is in the way")
    assert [path.name for path in tmp_path.iterdir()] == ["new"]

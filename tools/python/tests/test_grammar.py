"""The TextMate grammar, in the Oniguruma-based highlighter of the editor babi."""

import json
from pathlib import Path

import pytest
from babi.highlight import Grammars, highlight_line

ROOT = Path(__file__).parents[3]


@pytest.fixture
def scopes(tmp_path):
    grammar = (ROOT / "editors/fuse/fuse.tmLanguage.json").read_text()
    (tmp_path / f"{json.loads(grammar)['scopeName']}.json").write_text(grammar)
    compiler = Grammars(str(tmp_path)).compiler_for_file("rules.fuse", "")

    def highlight(text):
        state, found = compiler.root_state, []
        for number, line in enumerate(text.splitlines(keepends=True)):
            state, regions = highlight_line(compiler, state, line, number == 0)
            found += [(line[part.start : part.end].strip(), part.scope[-1]) for part in regions]
        return found

    return highlight


def test_each_kind_of_token_has_its_scope(scopes):
    found = scopes(
        """include "shifts.fuse" /* gpr
        */
        FUSION_DECL pair { // both
          a: c.addi|addiw rd, sp, -0x10
          ld _, offset(rd); gpr rd; s4 offset
          rd != s4 && dead(a.rd)
          offset in {0, 8}
        }
        """
    )
    for text, scope in [
        ("include", "keyword.control"),
        ('"shifts.fuse"', "string.quoted.double"),
        ("gpr", "comment.block"),
        ("FUSION_DECL", "storage.type"),
        ("pair", "entity.name.type"),
        ("// both", "comment.line.double-slash"),
        ("a", "entity.name.label"),
        ("c.addi|addiw", "entity.name.function"),
        ("ld", "entity.name.function"),
        ("0x10", "constant.numeric"),
        ("gpr", "support.type"),
        ("s4", "support.type"),
        ("s4", "constant.language.register"),
        ("dead", "support.function"),
        ("in", "keyword.operator.word"),
    ]:
        assert (text, f"{scope}.fuse") in found
    assert {scope for text, scope in found if text in ("rd", "offset")} == {"variable.other.fuse"}


def test_no_word_of_a_pack_is_left_plain(scopes):
    for pack in (ROOT / "fusion-specs").glob("*.fuse"):
        plain = "".join(text for text, scope in scopes(pack.read_text()) if scope == "source.fuse")
        assert not any(character.isalnum() for character in plain), pack

import jinja2
import pytest

from comorbid.report import page


def test_a_cached_template_is_used_until_its_source_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "cache_folder", lambda: tmp_path)

    def rendered(source):
        loader, cache = jinja2.DictLoader({"page": source}), page._TemplateCache()
        return jinja2.Environment(loader=loader, bytecode_cache=cache).get_template("page").render()

    assert [rendered(source) for source in ("{{ 1 + 1 }}", "{{ 1 + 2 }}")] == ["2", "3"]
    monkeypatch.setattr(jinja2.Environment, "compile", lambda *_: pytest.fail("compiled again"))
    assert rendered("{{ 1 + 2 }}") == "3"

import json

import pytest

from psqp._extras import require


def test_an_installed_module_is_returned():
    assert require("json", "plot") is json


def test_a_missing_module_names_both_ways_to_install_it():
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]".*pip install absent_package`'):
        require("absent_package.part", "plot")


def test_a_broken_module_keeps_its_own_error(tmp_path, monkeypatch):
    (tmp_path / "broken_package.py").write_text("import absent_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ModuleNotFoundError, match="absent_dependency"):
        require("broken_package", "plot")

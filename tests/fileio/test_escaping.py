import pytest

from mne_sleepqc.fileio.escaping import printable, shell_words, stored_name, table_cell


def test_controls_become_escapes_and_letters_stay():
    assert printable("é 脳\x1b[2J\n\x9b\u202e\udc80") == "é 脳\\x1b[2J\\n\\x9b\\u202e\\udc80"


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =1", '"=1', "\uff1d1"])
def test_a_cell_is_never_a_formula(text):
    assert table_cell(text) == f"'{text}"


def test_a_cell_keeps_to_its_row_and_column():
    assert table_cell("C3-A2\t\r\n") == "C3-A2\\t\\r\\n"


@pytest.mark.parametrize("label", ["Impédance", "脳波", "Ä \U0001d11e"])
def test_utf8_that_mne_read_as_latin1_is_shown_as_it_was_meant(label):
    misread = label.encode().decode("latin-1")
    assert printable(misread) == printable(label) == label
    assert stored_name(label, ["C3", misread]) == misread


def test_a_table_keeps_the_name_that_mne_gives():
    assert table_cell("ImpÃ©dance") == "ImpÃ©dance"


@pytest.mark.parametrize(
    ("system", "line"),
    [("linux", r"review 'C:\a.edf' 'my study'"), ("win32", r'review C:\a.edf "my study"')],
)
def test_a_printed_command_is_quoted_as_the_systems_shell_wants(system, line, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", system)
        found = shell_words(["review", r"C:\a.edf", "my study"])
    assert found == line

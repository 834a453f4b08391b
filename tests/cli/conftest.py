import pytest

from solarnet_astropy.cli._main import main


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run the command in an empty folder; return its exit code, output and complaints."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return command

import contextlib

from dosewatch import children
from dosewatch.children import Child
from tests.servers import wait_for


def test_a_restart_that_fails_is_tried_again(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(children, "_MAX_PAUSE_S", 0)
    (log := tmp_path / "log").touch()
    with contextlib.closing(Child("sleeper", ["sleep", "600"], output=log)) as child:
        log.unlink()
        log.mkdir()
        child.close()
        wait_for(lambda: child.tend() or "cannot be restarted yet" in caplog.text)
        log.rmdir()
        wait_for(lambda: child.tend() or child.running)

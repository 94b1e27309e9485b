import threading

from streamstage.daemon.bed.storage import Storage
from streamstage.daemon.bed.writer import Writer
from streamstage.daemon.sham_nights import ShamNights
from streamstage.store.folder import end_request


def test_chores_queue_once_behind_a_write_and_find_the_request_to_end(tmp_path):
    scribe = Writer("bed", Storage(tmp_path, "bed", beds=1, live=True), ShamNights(tmp_path), None)
    scribe.work_apart(True)
    end_request(tmp_path, "bed").parent.mkdir(exist_ok=True)
    end_request(tmp_path, "bed").touch()
    written, chores = threading.Event(), []
    scribe._disk.run(lambda: written.wait(60))
    asked = [scribe.tidy(None, lambda: chores.append("done")) for _ in range(3)]
    written.set()
    scribe.put_away(None)
    assert (asked, chores) == ([False] * 3, ["done"])
    assert scribe.tidy(None, lambda: chores.append("again"))
    scribe.close(None)
    assert chores == ["done", "again"]

"""What a worker has to say about the installation reaches the user, once."""

from mcflow.common import notices
from mcflow.engine import task
from tests import here
from tests.synthetic import SMALL


def test_the_driver_repeats_a_workers_notice_once(monkeypatch, caplog):
    monkeypatch.setattr(notices, "_given", [])
    monkeypatch.setattr(task, "given_notices", lambda: ["nothing can be kept"])
    for seed in (1, 2):
        here.run("default", settings=SMALL | {"realizations": 2, "truth.width": 0.05, "seed": seed})
    assert caplog.messages.count("nothing can be kept") == 1

"""The reference data, and real ROS 2: a probe node in this process, the nodes in others."""

import os
import signal
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

from oacbf_sim.ros.supervisor import claim_domain

HAS_ROS = all(find_spec(name) for name in ("rclpy", "oacbf_msgs"))


class Probe:
    """A node that publishes and records, and waits for what should happen."""

    def __init__(self, domain):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        self.context = rclpy.Context()
        rclpy.init(
            args=[],
            context=self.context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("probe", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self._publishers = {}

    def record(self, kind, topic, qos=200):
        """A list that fills with the topic's messages while the probe spins."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=10):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def publish(self, topic, message):
        self.publisher(type(message), topic).publish(message)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def until(self, condition, each=None, timeout=120):
        """Spin until the condition holds, calling `each` every 50 ms. Returns its value."""
        end, due = time.monotonic() + timeout, 0.0
        while not (value := condition()):
            now = time.monotonic()
            assert now < end, f"still not so after {timeout} s"
            if each and now >= due:
                each()
                due = now + 0.05
            self.executor.spin_once(timeout_sec=0.01)
        return value

    def call(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        while True:  # The reply to a first request is lost if discovery is still under way.
            future, retry = client.call_async(request), time.monotonic() + 2
            self.until(lambda future=future, retry=retry: future.done() or time.monotonic() > retry)
            if future.done():
                return future.result()

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()


class Process(subprocess.Popen):
    """A Python process whose output goes to a file."""

    def __init__(self, arguments, log):
        self.log = log
        with log.open("w") as file:
            super().__init__(
                [sys.executable, *arguments],
                stdout=file,
                stderr=file,
                # A shell's background jobs, and so their children, ignore Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def output(self):
        return self.log.read_text()

    def interrupt(self):
        """Ctrl-C. Returns the exit status."""
        self.send_signal(signal.SIGINT)
        return self.wait(30)


@pytest.fixture
def domain(monkeypatch, tmp_path):
    """A private ROS domain on loopback, for this process and those that it starts."""
    if not HAS_ROS:
        pytest.skip("ROS 2 or the built messages are missing; run the tests with ./run test")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros-log"))
    # Not the usual domains, in which a real robot on this machine might be listening.
    with claim_domain(range(20, 40)) as number:
        monkeypatch.setenv("ROS_DOMAIN_ID", str(number))
        monkeypatch.setenv("TMPDIR", str(tmp_path))  # where `oacbf up` claims it once more
        yield number


@pytest.fixture
def probe(domain):
    probe = Probe(domain)
    yield probe
    probe.close()


@pytest.fixture
def spawn(domain, tmp_path):
    """spawn(module, *arguments, **parameters) starts `python -m module` and ends it afterwards."""
    processes = []

    def start(module, *arguments, **parameters):
        stem = tmp_path / f"{module}-{len(processes)}"
        if parameters:
            file = tmp_path / f"{stem.name}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            arguments += ("--ros-args", "--params-file", file)
        command = ["-m", module, *map(str, arguments)]
        processes.append(Process(command, tmp_path / f"{stem.name}.txt"))
        return processes[-1]

    yield start
    for process in processes:
        process.terminate()
    for process in processes:
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        print(process.output())


@pytest.fixture(scope="session")
def data_dir():
    """The folder of reference scenes, maps, laser logs and the independent referee."""
    folder = os.environ.get("OACBF_DATA")
    if not folder:
        pytest.skip("OACBF_DATA does not name the folder of reference data")
    return Path(folder).resolve()

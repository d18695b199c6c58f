"""The life of a node's process."""

import os
import signal
import sys
from pkgutil import resolve_name


def run(node_class: str) -> None:
    """Spin the node `module:Class` until Ctrl-C, then let it say its last word.

    Bad input exits with status 2. The module is imported here, so that an early Ctrl-C is quiet.
    """
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")

    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from oacbf_controller.errors import InputError, OacbfError

    # rclpy's own handler would shut the context down before the stop command could go out.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = resolve_name(node_class)()
        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda received, _: signals.append(received))
        node.drop_idle_events()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not signals:
                executor.spin_once(timeout_sec=0.1)
        finally:
            node.close()
    except OacbfError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        rclpy.shutdown()

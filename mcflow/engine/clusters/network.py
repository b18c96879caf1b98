"""Where a driver listens, and how many connections it may hold."""

import ipaddress
import logging
import resource
import socket
from collections.abc import Sequence
from contextlib import suppress

import psutil

from mcflow.common.errors import McflowError

log = logging.getLogger("mcflow")

LOOPBACK = "127.0.0.1"
#: The driver's sockets for one worker and its nanny, and its files for all else.
FILES_PER_WORKER, OTHER_FILES = 5, 200


def interfaces() -> dict[str, str]:
    """This machine's IPv4 addresses, by interface."""
    return {
        name: address.address
        for name, candidates in psutil.net_if_addrs().items()
        for address in reversed(candidates)
        if address.family == socket.AF_INET
    }


def driver_address(host: str | None, wanted: Sequence[str], source: str) -> str:
    """That of ``host``, or of the first ``wanted`` interface that is here, or of this machine's name."""
    here = interfaces()
    choices = ", ".join(f"{name} ({address})" for name, address in sorted(here.items()))
    if host is not None:
        try:
            with socket.create_server((here.get(host, host), 0)) as probe:
                address = str(probe.getsockname()[0])
        except OSError:
            address = "0.0.0.0"
        if ipaddress.ip_address(address).is_unspecified:
            raise McflowError(f'{source}: driver_host = "{host}": this machine has only {choices}')
        return address
    if wanted:
        if found := next((here[name] for name in wanted if name in here), None):
            return found
        raise McflowError(
            f'{source}: interface = "{", ".join(wanted)}": this machine has only {choices}. If the '
            "network has another name here than on the nodes, list both names, or set driver_host."
        )
    try:
        address = socket.gethostbyname(socket.gethostname())
    except OSError:
        raise McflowError(
            f"{source}: this machine's name has no address; set driver_host to one of {choices}"
        ) from None
    if ipaddress.ip_address(address).is_loopback:
        log.warning(
            "%s: this machine's name has the address %s, which no other node can reach. Set interface or "
            "driver_host to one of %s.",
            source,
            address,
            choices,
        )
    return address


def free_port(host: str, ports: Sequence[int]) -> int:
    """The first that can be listened on. Port 0 stands for any."""
    cause = ""
    for port in ports:
        try:
            socket.create_server((host, port)).close()
            return port
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
    span = f"{ports[0]}" if len(ports) == 1 else f"{ports[0]} to {ports[-1]}"
    raise McflowError(f"the driver cannot listen on {host}, port {span}: {cause}. Change driver_port.")


def allow_connections(workers: int) -> None:
    """Raise this process's soft limit on open files to what so many workers need, and to 4,096 at least."""
    soft, hard = (
        2**20 if each == resource.RLIM_INFINITY else each
        for each in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    needed = FILES_PER_WORKER * workers + OTHER_FILES
    if soft < (wanted := min(hard, max(2 * needed, 4096))):
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
            )
            soft = wanted
    if soft < needed:
        log.warning(
            "this process may open %s files (ulimit -Hn), which is enough for about %s workers, and not for "
            "%s",
            f"{soft:,}",
            f"{max(0, soft - OTHER_FILES) // FILES_PER_WORKER:,}",
            f"{workers:,}",
        )

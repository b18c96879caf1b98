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

#: The driver's open files: its sockets for one worker and that worker's nanny, and its files for all else.
FILES_PER_WORKER = 5
OTHER_FILES = 200
#: The limit on open files is raised to at least this, if the hard limit allows.
LEAST_FILE_LIMIT = 4096
#: The number that stands for "no limit" on open files.
UNLIMITED_FILES = 2**20


def interface_addresses() -> dict[str, str]:
    """The first IPv4 address of each of this machine's network interfaces, by name, such as "ib0"."""
    addresses: dict[str, str] = {}
    for name, candidates in psutil.net_if_addrs().items():
        for candidate in candidates:
            if candidate.family == socket.AF_INET:
                addresses.setdefault(name, candidate.address)
    return addresses


def first_interface_address(names: Sequence[str]) -> str | None:
    """The IPv4 address of the first of these network interfaces that this machine has, or None."""
    addresses = interface_addresses()
    return next((addresses[name] for name in names if name in addresses), None)


def driver_address(host: str | None, interfaces: Sequence[str], source: str) -> str:
    """Choose the IP address on which mcflow's main process listens for its dask workers.

    It is that of ``host``, if given; else of the first of the network ``interfaces`` that this machine has;
    else of the machine's own name. ``source`` is the path of the cluster's settings file, for messages.
    """
    if host is not None:
        return _address_of_host(host, source)
    if not interfaces:
        return _address_of_own_name(source)

    address = first_interface_address(interfaces)
    if address is None:
        raise McflowError(
            f'{source}: interface = "{", ".join(interfaces)}": this machine has only {_list_interfaces()}. '
            "If the network has another name here than on the nodes, list both names, or set driver_host."
        )
    return address


def _address_of_host(host: str, source: str) -> str:
    """Return the IP address of ``host``: the setting driver_host, an address, host name or interface.

    Raises McflowError unless it is one single address of this machine. ``source`` is the path of the
    cluster's settings file, for the message.
    """
    host_or_address = interface_addresses().get(host, host)
    with suppress(OSError), socket.create_server((host_or_address, 0)) as probe:
        address = str(probe.getsockname()[0])
        if not ipaddress.ip_address(address).is_unspecified:
            return address
    raise McflowError(f'{source}: driver_host = "{host}": this machine has only {_list_interfaces()}')


def _address_of_own_name(source: str) -> str:
    """Return the IP address of this machine's host name, and warn if it is a loopback address.

    ``source`` is the path of the cluster's settings file, for messages.
    """
    try:
        address = socket.gethostbyname(socket.gethostname())
    except OSError:
        raise McflowError(
            f"{source}: this machine's name has no address; set driver_host to one of {_list_interfaces()}"
        ) from None

    if ipaddress.ip_address(address).is_loopback:
        log.warning(
            "%s: this machine's name has the address %s, which no other node can reach. Set interface or "
            "driver_host to one of %s.",
            source,
            address,
            _list_interfaces(),
        )
    return address


def _list_interfaces() -> str:
    """This machine's network interfaces for a message, such as "ib0 (10.0.0.5), lo (127.0.0.1)"."""
    return ", ".join(f"{name} ({address})" for name, address in sorted(interface_addresses().items()))


def free_port(host: str, ports: Sequence[int]) -> int:
    """Return the first of the ``ports`` on which this process can listen at the address ``host``.

    Port 0 stands for any. Raises McflowError if none is free.
    """
    cause = ""
    for port in ports:
        try:
            socket.create_server((host, port)).close()
            return port
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]

    port_range = f"{ports[0]}" if len(ports) == 1 else f"{ports[0]} to {ports[-1]}"
    raise McflowError(f"the driver cannot listen on {host}, port {port_range}: {cause}. Change driver_port.")


def allow_connections(workers: int) -> None:
    """Raise this process's soft limit on open files to suit so many workers, or warn that it cannot."""
    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    allowed = UNLIMITED_FILES if soft_limit == resource.RLIM_INFINITY else soft_limit
    ceiling = UNLIMITED_FILES if hard_limit == resource.RLIM_INFINITY else hard_limit

    # Ask for twice the estimate, as a margin.
    needed = FILES_PER_WORKER * workers + OTHER_FILES
    wanted = min(ceiling, max(2 * needed, LEAST_FILE_LIMIT))
    if allowed < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard_limit))
            allowed = wanted

    if allowed < needed:
        most_workers = max(0, allowed - OTHER_FILES) // FILES_PER_WORKER
        log.warning(
            "this process may open %s files (ulimit -Hn), which is enough for about %s workers, and not for "
            "%s",
            f"{allowed:,}",
            f"{most_workers:,}",
            f"{workers:,}",
        )

#!/usr/bin/env bash
# A real SLURM cluster of one node, on loopback, with all its files in DIR.
# It needs Debian's slurm-wlm and munge, and touches no other SLURM on the machine.
#
#     eval "$(cluster/test-slurm.sh start DIR)"
#     cluster/test-slurm.sh stop DIR
#
# With start-two-nodes it has two nodes, and needs root and iproute2. The login node and the two nodes then lie in
# the network namespaces $NETNS-login, $NETNS-node1 and $NETNS-node2, and each names its interface differently.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

fail() {
    echo "test-slurm.sh: $*" >&2
    exit 1
}

# wait_until SECONDS COMMAND...
wait_until() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.1
    done
}

# A process id can be reused, so the process must also name this cluster on its command line.
is_running() {
    local pid
    pid=$(cat "$dir/$1.pid" 2>/dev/null) && grep -qaF "$dir/" "/proc/$pid/cmdline" 2>/dev/null
}

has_ended() { ! is_running "$1"; }
# `ip netns exec` would hide /sys/fs/cgroup, without which slurmd does not start.
on() { if [[ -e $dir/two-nodes ]]; then nsenter --net="/run/netns/$netns-$1" "${@:2}"; else "${@:2}"; fi; }
node_is_idle() { [[ $(on login sinfo --noheader --partition=main --format=%t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(on login squeue --noheader 2>/dev/null) ]]; }

two_free_ports() {
    python3 -c '
import socket
print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]))'
}

# The login node's bridge br0 joins ib0 of node1 and eth7 of node2. Its end of each cable is named for the node.
make_network() {
    local number=1 node
    ip netns add "$netns-login"
    on login ip link set lo up
    on login ip link add br0 type bridge
    on login ip address add 10.99.0.100/24 dev br0
    on login ip link set br0 up
    for interface in ib0 eth7; do
        node=node$number
        ip netns add "$netns-$node"
        on login ip link add "$node" type veth peer name "$interface" netns "$netns-$node"
        on login ip link set "$node" master br0 up
        on "$node" ip address add "10.99.0.$number/24" dev "$interface"
        on "$node" ip link set "$interface" up
        on "$node" ip link set lo up
        number=$((number + 1))
    done
}

write_config() {
    local host controller_port node_port address=127.0.0.1 listen=NoCtldInAddrAny,NoInAddrAny own='' names hosts
    host=$(hostname -s)
    names=$host hosts="NodeAddr=127.0.0.1 CPUs=16"
    if [[ -e $dir/two-nodes ]]; then
        address=10.99.0.100 listen='' own=.%n names="node[1-2]" hosts="NodeAddr=10.99.0.[1-2] CPUs=2"
    fi
    read -r controller_port node_port < <(two_free_ports)
    cat >"$SLURM_CONF" <<EOF
# Written by mcflow's test-slurm.sh.
ClusterName=mcflow-test
SlurmctldHost=$host($address)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
${listen:+CommunicationParameters=$listen}
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket

StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool$own
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd$own.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd$own.log

ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
KillWait=10
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0,bf_interval=1

# The node claims more than the machine may have, so that a driver and its workers run together.
SlurmdParameters=config_overrides
NodeName=$names $hosts RealMemory=65536 State=UNKNOWN
PartitionName=main Nodes=$names Default=YES MaxTime=1-00:00:00 State=UP
PartitionName=short Nodes=$names MaxTime=10 State=UP
EOF
}

launch() {
    mkdir -p "$dir/state" "$dir/spool"
    rm -rf "${dir:?}"/state/* "$dir/munge.key"
    (umask 077 && head -c 128 /dev/urandom >"$dir/munge.key")
    write_config
    [[ ! -e $dir/two-nodes ]] || make_network || return
    # Without --force, munged refuses a socket in a folder that other users cannot enter.
    munged --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" \
        --pid-file="$dir/munged.pid" --log-file="$dir/munged.log" --seed-file="$dir/munge.seed" &&
        on login slurmctld -f "$SLURM_CONF" || return
    if [[ -e $dir/two-nodes ]]; then
        for node in node1 node2; do
            on $node slurmd -N $node -f "$SLURM_CONF" || return
        done
    else
        slurmd -f "$SLURM_CONF" || return
    fi
    wait_until 60 node_is_idle
}

start() {
    for program in munged slurmctld slurmd sbatch python3; do
        command -v "$program" >/dev/null || fail "$program is missing; install slurm-wlm, munge and python3"
    done
    [[ $dir =~ ^[A-Za-z0-9_./+-]{1,80}$ ]] ||
        fail "$dir: SLURM needs a path of at most 80 letters, digits and _./+-"
    if ! { is_running munged && is_running slurmctld && is_running slurmd; }; then
        if [[ -n $(ls -A "$dir" 2>/dev/null) && ! -e $dir/munge.key ]]; then
            fail "$dir holds other files; give a new or empty folder"
        fi
        stop
        mkdir -p "$dir"
        chmod 700 "$dir"
        [[ $1 == start ]] || touch "$dir/two-nodes"
        if ! launch </dev/null >"$dir/start.log" 2>&1; then
            tail -n 5 "$dir"/*.log >&2
            stop
            fail "SLURM did not start"
        fi
    fi
    echo "export SLURM_CONF=$SLURM_CONF"
    [[ $1 == start ]] || echo "export NETNS=$netns"
}

stop() {
    if is_running slurmctld; then
        on login scancel --user="$UID" || true
        wait_until 20 queue_is_empty || true
    fi
    for daemon in slurmd slurmd.node1 slurmd.node2 slurmctld munged; do
        if is_running "$daemon"; then
            kill "$(cat "$dir/$daemon.pid")"
            wait_until 10 has_ended "$daemon" || kill -KILL "$(cat "$dir/$daemon.pid")"
        fi
    done
    if [[ -e $dir/two-nodes ]]; then
        for node in login node1 node2; do
            ip netns delete "$netns-$node" 2>/dev/null || true
        done
        rm "$dir/two-nodes"
    fi
}

[[ $# -eq 2 && $1 =~ ^(start|start-two-nodes|stop)$ ]] || fail "usage: test-slurm.sh start|start-two-nodes|stop DIR"
dir=$(realpath -m -- "$2")
unset "${!SLURM_@}" "${!SCANCEL_@}" "${!SQUEUE_@}" "${!SINFO_@}"
export SLURM_CONF=$dir/slurm.conf
netns=mcflow-$(cksum <<<"$dir" | cut -d" " -f1)
"${1%-two-nodes}" "$1"

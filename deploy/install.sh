#!/usr/bin/env bash
# Install or upgrade tes-daq as a systemd service, from the clone that this script is in.
set -euo pipefail
umask 022

readonly PREFIX=/opt/tes-daq CONFIG=/etc/tes-daq/config.toml CACHE=/var/cache/tes-daq UNITS=/etc/systemd/system
readonly USAGE="usage: sudo deploy/install.sh [--config FILE] [--dashboard] [--bridge] [--mqtt] [--python PROGRAM]

  --config FILE     the first configuration (default: configs/ni.toml); an installed one is never replaced
  --dashboard       also run the live page as a unit
  --bridge          also run the bridge as a unit: frames for LabVIEW and MATLAB, or Modbus registers
  --mqtt            also publish to an MQTT broker, and so to Home Assistant, as a unit
  --python PROGRAM  Python 3.11 or later, outside any home folder (default: the last one used, or python3)"

clone=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
first_config='' changed='' optional_units=()
python=$(readlink -e $PREFIX/current/bin/python || echo python3)

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

read_options() {
    while (($#)); do
        case $1 in
        --config | --python)
            (($# > 1)) || fail "$1 needs a value" 2
            if [[ $1 == --config ]]; then first_config=$2; else python=$2; fi
            shift
            ;;
        --dashboard | --bridge | --mqtt) optional_units+=("tes-daq-${1#--}.service") ;;
        -h | --help) echo "$USAGE" && exit ;;
        *) fail "unknown option $1"$'\n'"$USAGE" 2 ;;
        esac
        shift
    done
    [[ -z $first_config || -f $first_config ]] || fail "$first_config: no such file" 2
}

check_machine() {
    "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$python is not Python 3.11 or later with venv: install python3-venv, or give --python" 2
    python=$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')
    [[ $python != /home/* && $python != /root/* ]] ||
        fail "the service cannot see $python, in a home folder: give --python /usr/bin/python3, say" 2
    ((EUID == 0)) || fail "run it with sudo" 2
    [[ -d /run/systemd/system ]] || fail "systemd is not running here; without it, use tes-daq run"
    if [[ -n $first_config && -e $CONFIG ]] && ! cmp -s "$first_config" $CONFIG; then
        fail "$CONFIG exists already and is never replaced: edit it, and leave out --config" 2
    fi
}

make_user_and_folders() {
    id tes-daq &>/dev/null ||
        useradd --system --user-group --home-dir /var/lib/tes-daq --shell /usr/sbin/nologin tes-daq
    install -d $PREFIX/releases "$(dirname $CONFIG)"
    install -d -o tes-daq -g tes-daq /var/lib/tes-daq $CACHE
    # Keys that root makes go to this folder's owner.
    runuser -u tes-daq -- install -d -m 700 /var/lib/tes-daq/keys
    exec 9>$PREFIX/lock
    flock --nonblock 9 || fail "another install.sh is running"
}

# A release is named after its contents, so an unchanged clone builds nothing and restarts nothing.
release_name() {
    cd "$clone"
    {
        echo "$python"
        find pyproject.toml constraints.txt daq_service estimator_core -type f ! -name '*.pyc' ! -name '*.nb[ci]' \
            -print0 | LC_ALL=C sort -z | xargs -0 sha256sum
    } | sha256sum | cut -c1-12
}

# Beside the running release, so that a failure here leaves the service as it was.
build_release() {
    [[ ! -e $release/complete ]] || return 0
    echo "Installing into $release"
    "$python" -m venv --clear "$release"
    "$release/bin/pip" install --quiet --disable-pip-version-check --constraint "$clone/constraints.txt" "${clone}[plots,mqtt,modbus]"
    touch "$release/complete"
}

# As the service's user, who must be able to read the one and write the other.
check_config_and_compile() (
    local draft=$CONFIG
    if [[ ! -e $CONFIG ]]; then
        draft=$CONFIG.new
        install -m 644 "${first_config:-$clone/configs/ni.toml}" $draft
        trap 'rm -f $CONFIG.new' EXIT
    fi
    echo "Compiling the filter; the first time, this takes some minutes on a slow processor"
    cd /var/lib/tes-daq
    runuser -u tes-daq -- env -i LANG=C.UTF-8 NUMBA_CACHE_DIR=$CACHE nice "$release/bin/python" - $draft <<'PYTHON'
import sys
from pathlib import Path

from daq_service.config import load_config
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.sources.simulated import SimulatedSource

try:
    config = load_config(Path(sys.argv[1]))
    Tracker(config)
except InputError as error:
    print(f"install.sh: nothing was changed, because of {error}", file=sys.stderr)
    sys.exit(2)
if config.source.kind == "simulated":
    source = SimulatedSource(config)
    source.open()
    source.read()
PYTHON
    [[ $draft == "$CONFIG" ]] || mv $draft $CONFIG
)

# Into the folder $1. Any other file there, such as an override.conf, is the user's.
install_units() {
    local unit
    cd "$clone/deploy"
    for unit in *.target *.slice *.service *.service.d/*.conf; do
        if ! cmp -s "$unit" "$1/$unit"; then
            install -D -m 644 "$unit" "$1/$unit"
            changed=yes
        fi
    done
    # Earlier releases used these names, which sort after override.conf and so would undo it.
    for unit in tes-daq-.service.d/{sandbox,service}.conf tes-daq-daq.service.d/sandbox.conf; do
        if [[ -e $1/$unit ]]; then
            rm "$1/$unit"
            changed=yes
        fi
    done
}

switch_over() {
    if [[ $(readlink $PREFIX/current) != "$release" ]]; then
        [[ ! -L $PREFIX/current ]] || ln -sfn "$(readlink $PREFIX/current)" $PREFIX/previous
        ln -sfn "$release" $PREFIX/next
        mv -T $PREFIX/next $PREFIX/current
        changed=yes
    fi
    ln -sfn $PREFIX/current/bin/tes-daq /usr/local/bin/tes-daq
    install_units $UNITS
    systemctl daemon-reload
    # Only the first time: if the user has disabled it since, it stays so.
    [[ -n $upgrading ]] || systemctl enable --quiet tes-daq.target
    ((${#optional_units[@]} == 0)) || systemctl enable --quiet "${optional_units[@]}"
}

# The target is not active after a failed start, though the rest of the service runs.
is_meant_to_run() {
    systemctl is-active --quiet tes-daq.target tes-daq-{daq,estimator,publisher,recorder}.service ||
        systemctl is-failed --quiet tes-daq-started.service
}

restart_or_advise() {
    local action=start began
    if ! is_meant_to_run; then
        echo "Installed. Next: edit $CONFIG, run 'tes-daq check --config $CONFIG',"
        echo "then 'sudo systemctl start tes-daq.target'."
        return
    fi
    if [[ -n $changed ]]; then
        echo "Restarting the service"
        action=restart
    else
        echo "Already up to date; the service was not restarted"
    fi
    began=$(date +%s)
    # Either one starts whatever is enabled and not running, and fails unless all of it then runs.
    if ! systemctl $action tes-daq.target; then
        journalctl --sync || true
        journalctl --no-pager --quiet --output=cat --priority=err --since="@$began" --unit='tes-daq-*' >&2 || true
        fail "installed, but the service did not start: mend the cause, then 'sudo systemctl restart tes-daq.target'"
    fi
    systemctl --no-pager --no-legend --all list-units 'tes-daq-*'
}

remove_old_releases() {
    local old
    for old in "$PREFIX"/releases/*; do
        [[ $old -ef $PREFIX/current || $old -ef $PREFIX/previous ]] || rm -rf "$old"
    done
}

# Sourced, as by the tests, it only defines its steps.
[[ ${BASH_SOURCE[0]} == "$0" ]] || return 0

read_options "$@"
check_machine
make_user_and_folders
upgrading=$(readlink $PREFIX/current || true)
release=$PREFIX/releases/$(release_name)
build_release
check_config_and_compile
switch_over
restart_or_advise
remove_old_releases

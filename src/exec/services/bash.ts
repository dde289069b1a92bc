// The bash that runs on a host. It keeps to bash 3.2 and the POSIX tools, and uses /proc only where there is one.

/** Every process of a service inherits this variable, which finds those that leave its process group. */
export const MARK = 'SHIPLANE_SERVICE_MARK';

/** How long a process has between SIGTERM and SIGKILL, and a daemon's port to close after `stop`. */
const GRACE_SECONDS = 5;
/** The limit for each of a daemon's `stop` and `logs`. */
const STOP_SECONDS = 60;
/** The longest that stopping a service can take. */
export const SHUTDOWN_SECONDS = 2 * STOP_SECONDS + 8 * GRACE_SECONDS;
/** A supervisor that hears nothing for this long takes the connection for dead. */
export const SILENCE_SECONDS = 120;

export const FUNCTIONS = `
boot=$(cat /proc/sys/kernel/random/boot_id 2>/dev/null)

# When a process began. An id alone is given to later processes too.
birth() {
  if [ -r /proc/self/stat ]; then
    local stat
    read -r stat < "/proc/$1/stat" && set -- \${stat##*) } && [ "$1" != Z ] && echo "$boot \${20}"
  else
    ps -o lstart= -p "$1"
  fi
} 2>/dev/null
is_alive() { [ -n "$2" ] && [ "$(birth "$1")" = "$2" ]; }

# wait_while SECONDS COMMAND...
wait_while() {
  local deadline=$((SECONDS + $1))
  shift
  while "$@"; do
    ((SECONDS <= deadline)) || return 1
    sleep 0.05 || sleep 1
  done
} 2>/dev/null

# members GROUP MARK: what to send signals to. Either may be empty.
members() {
  if [ -r /proc/self/stat ]; then
    {
      [ -z "$1" ] || grep -lsE "\\) [^ZX] [0-9]+ $1 " /proc/[0-9]*/stat
      [ -z "$2" ] || grep -ls "${MARK}=$2" /proc/[0-9]*/environ
    } | cut -d/ -f3 | sort -u
  elif [ -n "$1" ] && kill -0 -- "-$1"; then
    echo "-$1"
  fi
} 2>/dev/null
signal_tree() {
  local found=$(members "$2" "$3")
  [ -n "$found" ] && { kill "-$1" -- $found || :; }
} 2>/dev/null
end_tree() {
  signal_tree TERM "$@" || return 0
  wait_while ${GRACE_SECONDS} signal_tree CONT "$@" || wait_while ${GRACE_SECONDS} signal_tree KILL "$@"
}

listening() { (exec 5<> "/dev/tcp/127.0.0.1/$1") || (exec 5<> "/dev/tcp/::1/$1"); } 2>/dev/null
remove() { rm -rf -- "$@" 2>/dev/null || { chmod -R u+rwx "$@" 2>/dev/null; rm -rf -- "$@"; }; }
`;

/**
 * Runs $command in $home/work, and ends all that came of it when it exits or when standard input does. That input ends
 * with the connection or with Shiplane, however either goes. With $stop it is a daemon, and lives until then.
 * It does not begin if something listens on $port.
 */
export const SUPERVISE = `
# A real pipe, since "> /dev/stderr" fails on a socket. The second cat lets "stop" print when nobody listens any more.
exec > >(trap '' TERM HUP; exec 3<&- 4>&- 2>&-; cat || cat > /dev/null) 2>/dev/null
trap : PIPE

launch() {
  set -m
  (
    cd "$home/work" || exit
    export ${MARK}=$mark SHIPLANE_COMMAND=$1
    environment
    exec "$BASH" --norc -e -o pipefail -c 'eval "unset SHIPLANE_COMMAND; $SHIPLANE_COMMAND"'
  ) < /dev/null 2>&1 3<&- 4>&- &
  set +m
}

run_briefly() {
  launch "$1"
  local job=$!
  wait_while ${STOP_SECONDS} kill -0 $job || kill -KILL -- -$job
  wait $job
}

is_shut() { ! listening "$port"; }
has_processes() { [ -n "$(members "$group" "$mark")" ]; }
is_starting() { has_processes && is_shut; }
# A daemon that "start" handed to a service manager has no process in sight, and so can never be said to have vanished.
has_vanished() {
  [ -n "$(members "$group" '')" ] || group=
  has_processes && wait_while 86400 is_starting && ! wait_while ${GRACE_SECONDS} is_shut
}

finish() {
  trap : TERM HUP INT
  kill -KILL $lifeline
  if [ -n "$stop" ]; then
    run_briefly "$stop" && wait_while ${GRACE_SECONDS} listening "$port"
    listening "$port" || rm -f "$home/daemon"
  fi
  # The group's number may have gone to a stranger since a daemon's "start" returned.
  [ -z "$(birth "$group")" ] || is_alive "$group" "$group_birth" || group=
  end_tree "$group" "$mark"
  [ -z "$logs" ] || { run_briefly "$logs"; end_tree '' "$mark"; }
  rm -f "$record"
  exit 0
}

if [ -n "$command" ] && [ -n "$port" ] && listening "$port"; then
  reply ended port-taken
  exit
fi
record=$root/.running/$mark
own_birth=$(birth $$)
: > "$record"
[ -z "$stop" ] || [ -z "$command" ] || echo "$port" > "$home/daemon"
launch "$command"
group=$!
group_birth=$(birth $group)
trap finish TERM HUP INT
printf '%s\\n' $$ "$own_birth" $group "$group_birth" > "$record"
{
  while read -r -t ${SILENCE_SECONDS}; do :; done
  is_alive $$ "$own_birth" && kill -TERM $$
} <&3 > /dev/null 4>&- &
lifeline=$!
reply launched

wait $group
code=$?
if [ -z "$stop" ] || [ $code != 0 ]; then
  reply ended $code
elif has_vanished; then
  reply ended vanished
else
  wait $lifeline
fi
finish
`;

/**
 * Ends what the records in $root name: first by asking each supervisor, then directly. It replies "daemon PORT NAME"
 * for each daemon that outlasts this, and "ended" for each record.
 */
export const END_LEFTOVERS = `
for record in "$root"/.running/*; do
  { read -r supervisor; read -r supervisor_birth; read -r group; read -r group_birth; } 2>/dev/null < "$record"
  [ -f "$record" ] || continue
  reply ended
  if is_alive "$supervisor" "$supervisor_birth"; then
    kill -TERM "$supervisor" && kill -CONT "$supervisor"
    wait_while ${SHUTDOWN_SECONDS} is_alive "$supervisor" "$supervisor_birth" || kill -KILL "$supervisor"
  fi 2>/dev/null
  is_alive "$group" "$group_birth" || group=
  end_tree "$group" "\${record##*/}"
  rm -f "$record"
done
for home in "$root"/*; do
  [ -f "$home/daemon" ] && read -r port < "$home/daemon" && listening "$port" || continue
  reply daemon "$port" "\${home##*/}"
  [ -n "$give_up" ] || keep=yes
done
`;

/** Removes all from $root but the folders in which an "install" ran, unless a daemon still needs them to be stopped. */
export const TIDY = `
[ -z "$keep" ] || exit 0
for home in "$root"/*; do
  if [ -f "$home/installed" ]; then remove "$home/data" "$home/daemon"; else remove "$home"; fi || exit
done
rmdir "$root/.running" "$root" 2>/dev/null || :
`;

/**
 * Unpacks standard input as $home/work. Where "install" has run with the same $stamp, only the files that came this way
 * last time are replaced, and the reply is "installed".
 */
export const UNPACK = `
mkdir -p -m 700 "$root" && mkdir -p "$root/.running" "$home" && cd "$home" || exit
# With -m files get the present time, so that no cache takes a new file for the old one.
remove incoming data && mkdir incoming data && tar -xmof - -C incoming || exit
printf '%s\\n' "$commits" > commits.json
list() { (cd incoming && find . ! -type d -print0 > ../files && find . -depth -type d -print0 > ../folders); }

if [ -n "$stamp" ] && [ -d work ] && [ "$(cat installed 2>/dev/null)" = "$stamp" ]; then
  # If this is cut short, the next run starts afresh.
  mv installed installing || exit
  (cd work && { xargs -0 rm -f -- < ../files; xargs -0 rmdir -- < ../folders; }) 2>/dev/null
  list && cp -RPpf incoming/. work 2>/dev/null && remove incoming && mv installing installed && reply installed && exit
fi
rm -f installed && remove work && { [ -z "$stamp" ] || list; } && mv incoming work
`;

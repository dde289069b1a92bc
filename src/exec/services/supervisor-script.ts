import { GRACE_SECONDS, MARK, STOP_SECONDS } from './bash.js';

/** A supervisor that hears nothing for this long takes the connection for dead. */
export const SILENCE_SECONDS = 120;

/**
 * Runs $command in $home/work, and ends all that came of it when it exits or when standard input does. That input ends
 * with the connection or with Shiplane, however either goes. With $stop it is a daemon, and lives until then.
 * With $leftovers, what it started lives until then too. It does not begin if something listens on $port.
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
  [ -z "$leftovers" ] || wait $lifeline
elif has_vanished; then
  reply ended vanished
else
  wait $lifeline
fi
finish
`;

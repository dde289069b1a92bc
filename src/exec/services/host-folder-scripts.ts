import { SHUTDOWN_SECONDS } from './bash.js';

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

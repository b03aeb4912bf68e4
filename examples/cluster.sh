#!/usr/bin/env bash
# Runs three Lazaret nodes over a three-member etcd, all on this machine.
set -euo pipefail

usage() {
    cat >&2 <<'END'
usage: cluster.sh start|stop DIR [etcd1 etcd2 etcd3 node1 node2 node3]

Everything is kept in DIR, with NAME.pid and NAME.log for each process. It needs etcd, curl and lazaret.
  LAZARET_BINARY      the program to run [lazaret]
  CLUSTER_ETCD        the etcd to run [etcd]
  CLUSTER_RETENTION   how much history etcd keeps, where the nodes may not compact it [5m]
  CLUSTER_PORT        nodes listen at this plus 1 to 3, etcd at plus 11 to 13 and 21 to 23 [8470]
  CLUSTER_FRESHNESS   the new ledger's freshness [5s]
  CLUSTER_FORMAT      the new ledger's format [2]
  CLUSTER_SECURE=1    TLS everywhere, and a client certificate and password for etcd; needs openssl
The last four are read when DIR is first used.
END
    exit 2
}

fail() {
    echo "cluster.sh: $*" >&2
    exit 1
}

[[ $# -ge 2 && $1 =~ ^(start|stop)$ ]] || usage
verb=$1 dir=$2
shift 2
[ $# -gt 0 ] || set -- etcd1 etcd2 etcd3 node1 node2 node3
for name; do [[ $name =~ ^(etcd|node)[123]$ ]] || usage; done

if [ "$verb" = start ]; then
    for program in "${CLUSTER_ETCD:-etcd}" curl "${LAZARET_BINARY:-lazaret}"; do
        command -v "$program" >/dev/null || fail "$program is not on PATH; install it"
    done
    lazaret=$(realpath "$(command -v "${LAZARET_BINARY:-lazaret}")")
    etcd=$(realpath "$(command -v "${CLUSTER_ETCD:-etcd}")")
    mkdir -p "$dir"
fi
cd "$dir"
umask 077
unset LAZARET_LEDGER LAZARET_KEY LAZARET_TOKEN LAZARET_TRUST

# A process id may have been used again since it was written, so the folder must match too.
is_running() {
    [ -f "$1.pid" ] && [ "/proc/$(<"$1.pid")/cwd" -ef . ]
}

if [ "$verb" = stop ]; then
    for name; do
        if is_running "$name"; then
            kill -CONT "$(<"$name.pid")" && kill "$(<"$name.pid")"
        fi
    done
    for name; do
        for _ in {1..150}; do is_running "$name" && sleep 0.1; done
        if is_running "$name"; then kill -KILL "$(<"$name.pid")"; fi
        rm -f "$name.pid"
    done
    exit
fi

[ -f settings ] || echo "${CLUSTER_PORT:-8470} ${CLUSTER_FRESHNESS:-5s} ${CLUSTER_SECURE:-0}" >settings
read -r port freshness is_secure <settings
scheme=http curl_tls=() etcd_tls=() node_tls=()

url() { echo "$scheme://127.0.0.1:$((port + $1))"; }
request() { curl --silent --fail --noproxy '*' --max-time 5 --output /dev/null "${curl_tls[@]}" "$@"; }
field() { sed -n "s/.*\"$1\": *\"\([^\"]*\)\".*/\1/p"; }

certify() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365 \
        -subj "$2" -keyout "$1.key" -out "$1.pem" "${@:3}" 2>>openssl.log
}

make_certificates() {
    local leaf=(-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE)
    certify ca /CN=example-authority
    certify server /CN=server "${leaf[@]}" -addext subjectAltName=IP:127.0.0.1
    # etcd's JSON gateway refuses a client certificate that has a common name.
    certify client /O=lazaret "${leaf[@]}"
    openssl rand -hex 16 >root.password
    openssl rand -hex 16 >lazaret.password
}

# The user `lazaret` may use the keys under lazaret/ and no others.
enable_authentication() {
    local user api=$(url 11)/v3/auth
    for user in root lazaret; do
        request "$api/role/add" --data "{\"name\": \"$user\"}"
        request "$api/user/add" --data @- <<<"{\"name\": \"$user\", \"password\": \"$(<$user.password)\", \"options\": {}}"
        request "$api/user/grant" --data "{\"user\": \"$user\", \"role\": \"$user\"}"
    done
    request "$api/role/grant" --data "{\"name\": \"lazaret\", \"perm\": {\"permType\": \"READWRITE\",
        \"key\": \"$(printf lazaret/ | base64)\", \"range_end\": \"$(printf lazaret0 | base64)\"}}"
    request "$api/enable" --data '{}'
    touch authenticated
}

# An embedded ledger in node1, whose policy lists a key of each node.
make_ledger() {
    local authority
    {
        echo "[freshness]"
        echo "default = \"$freshness\""
        echo "[nodes]"
        echo "keys = [$(for n in 2 3; do printf '"%s", ' "$("$lazaret" --json --ledger node$n key node | field public)"; done)]"
        for authority in security platform; do
            "$lazaret" key new $authority >/dev/null
            echo "[authorities.$authority]"
            echo "keys = [\"$authority.pub\"]"
            echo 'roles = ["issuer", "approver", "verifier", "reporter", "governor"]'
        done
    } >policy.toml
    "$lazaret" --json --ledger node1 init --policy policy.toml --format "${CLUSTER_FORMAT:-2}" | field ledger >ledger-id
    "$lazaret" --json --ledger node1 token new example --role decide,audit,content | field token >token
}

launch() {
    is_running "$1" && return
    "${@:2}" </dev/null >>"$1.log" 2>&1 &
    echo $! >"$1.pid"
}

await() {
    for _ in {1..600}; do
        request "$2" && return
        is_running "$1" || break
        sleep 0.1
    done
    fail "$1 did not start; see $PWD/$1.log"
}

if [ "$is_secure" = 1 ]; then
    [ -f lazaret.password ] || make_certificates
    scheme=https
    curl_tls=(--cacert ca.pem --cert client.pem --key client.key)
    etcd_tls=(--cert-file server.pem --key-file server.key --trusted-ca-file ca.pem --client-cert-auth
        --peer-cert-file server.pem --peer-key-file server.key --peer-trusted-ca-file ca.pem --peer-client-cert-auth)
    node_tls=(--tls-cert server.pem --tls-key server.key
        --etcd-ca ca.pem --etcd-cert client.pem --etcd-key client.key --etcd-user lazaret)
    export LAZARET_CA=ca.pem LAZARET_ETCD_PASSWORD=$(<lazaret.password)
fi
[ -f token ] || make_ledger

members=() nodes=()
for name; do
    if [[ $name = etcd* ]]; then members+=("${name#etcd}"); else nodes+=("${name#node}"); fi
done

for n in "${members[@]}"; do
    launch etcd$n "$etcd" --name etcd$n --data-dir etcd$n "${etcd_tls[@]}" \
        --listen-client-urls "$(url 1$n)" --advertise-client-urls "$(url 1$n)" \
        --listen-peer-urls "$(url 2$n)" --initial-advertise-peer-urls "$(url 2$n)" \
        --initial-cluster "etcd1=$(url 21),etcd2=$(url 22),etcd3=$(url 23)" --pre-vote \
        --auto-compaction-retention "${CLUSTER_RETENTION:-5m}"
done
for n in "${members[@]}"; do await etcd$n "$(url 1$n)/health"; done
[[ $is_secure != 1 || -f authenticated ]] || enable_authentication

# The first node moves the ledger in, and the others fill their folders from it.
for n in "${nodes[@]}"; do
    launch node$n "$lazaret" serve --ledger node$n --trust "$(<ledger-id)" --listen "127.0.0.1:$((port + n))" \
        --etcd "$(url $((10 + n))),$(url $((11 + n % 3))),$(url $((11 + (n + 1) % 3)))" "${node_tls[@]}"
    await node$n "$(url "$n")/readyz"
done

echo "The nodes are at $(url 1), $(url 2) and $(url 3). Try:"
printf '  cd %q\n' "$PWD"
[ "$is_secure" != 1 ] || echo "  export LAZARET_CA=ca.pem"
cat <<END
  export LAZARET_TRUST=\$(cat ledger-id) LAZARET_TOKEN=\$(cat token)
  lazaret --ledger $(url 1) --key security issue pkg:npm/left-pad@1.3.0 --reason "a test"
  lazaret --ledger $(url 3) check pkg:npm/left-pad@1.3.0
END

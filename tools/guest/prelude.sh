# Shell functions for the guest: four namespaces in a row, from server to client.
cd /tmp; exec 2>>/out/errors; modprobe -d /kernel -a tcp_bbr tcp_westwood tcp_vegas tcp_htcp
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=lab 2>/dev/null
echo 'user root; master_process off; daemon off; pid /tmp/pid; events {} http { access_log off; sendfile on;
    client_body_temp_path /tmp; proxy_temp_path /tmp; fastcgi_temp_path /tmp; uwsgi_temp_path /tmp;
    scgi_temp_path /tmp; server { listen 80; root /tmp; } }' >nginx.conf
on() { ip netns exec "$1" sh -c "$2"; }
start() { ip netns exec "$@" >/dev/null & others+=($!); }
build() {
    others=(); printf 'netns add %s\n' server far near client | ip -b -
    ip -b - <<<'link add eth0 netns server type veth peer name wan netns far
        link add lan netns far type veth peer name wan netns near
        link add lan netns near type veth peer name eth0 netns client'
    host() { printf '%s\n' "addr add $3/24 dev $2" "link set $2 up" "${@:4}" | ip -n $1 -b -; }
    host server eth0 198.51.100.1 'addr add 198.51.100.2/24 dev eth0' "route add default via 198.51.100.254 congctl $1"
    host far wan 198.51.100.254; host far lan 203.0.113.1 'route add default via 203.0.113.2'
    host near wan 203.0.113.2 'route add default via 203.0.113.1'; host near lan 192.0.2.254
    host client eth0 192.0.2.1 'addr add 192.0.2.2/24 dev eth0' 'route add default via 192.0.2.254'
    for each in far near; do on $each 'echo 1 >/proc/sys/net/ipv4/ip_forward'; done
}
capture() {
    for end in client:rcv server:snd; do
        start ${end%:*} tcpdump -Z root -i eth0 -s 96 -B 16384 -w ${end#*:} ip host 192.0.2.1 2>/dev/null
    done; sleep 5
}
finish() { sleep 3; kill ${others[@]} 2>/dev/null; wait; cp rcv /out/$1.rcv; cp snd /out/$1.snd; ip -all netns del; }
tunnel() {
    for each in client server; do (umask 077; wg genkey >$each.key); done
    side() { on $1 "ip link add wg0 type wireguard; wg set wg0 private-key $1.key listen-port 51820 \
        peer $(wg pubkey <$2.key) allowed-ips 10.9.0.0/24 endpoint $3:51820
        ip addr add 10.9.0.$4/24 dev wg0; ip link set wg0 up"; }
    side client server 198.51.100.1 1; side server client 192.0.2.1 2
}

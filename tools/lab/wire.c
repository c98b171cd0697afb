/* A multi-hop store-and-forward path between two tun devices, in real time.
 *
 *   wire TUN_A TUN_B SEED FORWARD_HOPS REVERSE_HOPS
 *
 * Hops are separated by '/', a hop's settings by ','. docs/lab.md lists the settings.
 * Cross traffic exists only in the queueing model, so it costs no packets and its mean
 * rate is known exactly. The loop spins on one core to release packets on time.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { HOPS = 8, SOURCES = 16, RING = 1 << 15, MTU = 1600, LIFETIME_S = 3600, REPLIES = 64 };
static const double SHAPE = 1.9, MEAN_CROSS_BYTES = 0.45 * 52 + 0.10 * 576 + 0.45 * 1500;

struct hop {
    double rate, load, delay, queue, over, loss, bucket, batch, at, to, back, router, silent, limit, trace;
    double aggregate, stall, every, late, by, fair;
    double turn_at, replied_at, free_at, tokens, next[SOURCES], soonest;
};
struct packet { double due; int len, to; unsigned char data[MTU]; };
#include "fair.h"
struct path {
    int in, out, hops, replies;
    struct hop hop[HOPS];
    struct packet *ring, reply[REPLIES];
    unsigned head, tail;
    struct fair fair;
};

enum { TRACE_LINES = 1 << 22, TRACE_BYTES = 1500 };
static double first_packet = INFINITY;
static int trace_ms[TRACE_LINES], trace_lines, trace_at, trace_room = TRACE_BYTES;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static double rate_at(const struct hop *h, double t) {
    int changed = h->to && t >= first_packet + h->at && !(h->back && t >= first_packet + h->back);
    return changed ? h->to : h->rate;
}

static double cross_gap(const struct hop *h, double t) {
    double mean = SOURCES * (MEAN_CROSS_BYTES + h->over) * 8 / (h->load * rate_at(h, t));
    return mean * (SHAPE - 1) / SHAPE * pow(1 - drand48(), -1 / SHAPE);
}

/* Each line of a trace is a millisecond at which 1500 bytes may leave. It starts at the first large packet. */
static double enqueue_traced(struct hop *h, double t, int len) {
    if (t < first_packet) return t;
    for (;; trace_at++, trace_room = TRACE_BYTES) {
        if (trace_at >= trace_lines) return 0;
        double due = first_packet + trace_ms[trace_at] * 1e-3 - h->trace;
        if (due >= t && (len -= trace_room) <= 0) return trace_room = -len, h->free_at = due;
    }
}

/* Returns when the packet leaves the hop, or 0 if the queue is full. */
static double enqueue(struct hop *h, double t, int len) {
    double rate = rate_at(h, t), bits = (len + h->over) * 8, start = fmax(t, h->free_at);
    if (start - t > h->queue) return 0;
    if (h->trace) return enqueue_traced(h, t, len);
    if (!h->bucket) return h->free_at = start + bits / rate;
    h->tokens = fmin(h->bucket * 8, h->tokens + (start - h->free_at) * rate) - bits;
    h->free_at = start + fmax(0, -h->tokens) / rate;
    h->tokens = fmax(0, h->tokens);
    return h->free_at;
}

static void run_cross_traffic(struct hop *h, double until) {
    while (h->load && h->soonest <= until) {
        int s = 0;
        for (int i = 1; i < SOURCES; i++) if (h->next[i] < h->next[s]) s = i;
        if ((h->soonest = h->next[s]) > until) return;
        double u = drand48();
        enqueue(h, h->next[s], u < 0.45 ? 52 : u < 0.55 ? 576 : 1500);
        h->next[s] += cross_gap(h, h->next[s]);
    }
}

static void put16(unsigned char *at, unsigned value) { at[0] = value >> 8; at[1] = value; }

static unsigned checksum(const unsigned char *data, int len, unsigned sum) {
    for (int i = 0; i < len; i++) sum += i % 2 ? data[i] : data[i] << 8;
    while (sum >> 16) sum = (sum & 0xffff) + (sum >> 16);
    return ~sum & 0xffff;
}

/* Time exceeded from router `number`, quoting as much as RFC 1812 and RFC 4443 allow. */
static void time_exceeded(struct packet *reply, const struct packet *k, int number) {
    int v6 = k->data[0] >> 4 == 6, header = v6 ? 40 : 20;
    unsigned char *ip = memset(reply->data, 0, 48), *icmp = ip + header;
    reply->len = fmin(v6 ? 1280 : 576, header + 8 + k->len);
    int body = reply->len - header;
    memcpy(icmp + 8, k->data, body - 8);
    icmp[0] = v6 ? 3 : 11;
    if (v6) {
        ip[0] = 0x60, ip[6] = 58, ip[7] = 64;
        put16(ip + 4, body);
        inet_pton(AF_INET6, "2001:db8:ff::", ip + 8);
        ip[23] = number;
        memcpy(ip + 24, k->data + 8, 16);
        put16(icmp + 2, checksum(ip + 8, 32 + body, body + 58));
    } else {
        ip[0] = 0x45, ip[8] = 64, ip[9] = 1;
        put16(ip + 2, reply->len);
        inet_pton(AF_INET, "203.0.113.0", ip + 12);
        ip[15] = number;
        memcpy(ip + 16, k->data + 12, 4);
        put16(ip + 10, checksum(ip, 20, 0));
        put16(icmp + 2, checksum(icmp, body, 0));
    }
}

/* Lowers the TTL. If it runs out, the reply returns over idle twins of the links crossed. */
static int route(struct path *p, struct hop *h, struct packet *k, double t) {
    int v6 = k->data[0] >> 4 == 6;
    if (--k->data[v6 ? 7 : 8]) {
        if (v6) return 1;
        put16(k->data + 10, 0);
        put16(k->data + 10, checksum(k->data, (k->data[0] & 15) * 4, 0));
        return 1;
    }
    if (h->silent || p->replies == REPLIES || t < h->replied_at + h->limit) return 0;
    h->replied_at = t;
    struct packet *reply = &p->reply[p->replies++];
    time_exceeded(reply, k, h - p->hop + 1);
    for (; h >= p->hop; h--) t += h->delay + (reply->len + h->over) * 8 / rate_at(h, t);
    reply->due = t, reply->to = p->in;
    return 0;
}

/* Wi-Fi: turns at uneven times, and stalls that both directions share. */
static double wait_for_the_air(struct hop *h, double t) {
    double left = h->every && t > first_packet ? h->every - fmod(t - first_packet, h->every) : INFINITY;
    if (left < h->stall) t += left;
    if (h->aggregate && t > h->turn_at) h->turn_at = t + h->aggregate * (0.2 + 1.6 * drand48());
    return fmax(t, h->turn_at);
}

static double traverse(struct path *p, double t, struct packet *k) {
    double delay = 0, late = 0;
    for (struct hop *h = p->hop; h < p->hop + p->hops; h++) {
        run_cross_traffic(h, t);
        if (!(t = enqueue(h, t, k->len)) || drand48() < h->loss) return 0;
        if (h->batch) t = ceil(t / h->batch) * h->batch;
        t = wait_for_the_air(h, t);
        delay += h->delay;
        if (h->late && drand48() < h->late) late += h->by;
        if (h->router && !route(p, h, k, t + delay)) return 0;
    }
    if (!late || p->replies == REPLIES) return t + delay;
    k->due = t + delay + late, k->to = p->out;
    p->reply[p->replies++] = *k;  /* the ring keeps its order, so a late packet waits beside it */
    return 0;
}

static void send_replies(struct path *p) {
    for (int i = 0; i < p->replies; i++) {
        if (p->reply[i].due > now() + 3e-6) continue;
        while (now() < p->reply[i].due) {}
        if (write(p->reply[i].to, p->reply[i].data, p->reply[i].len) < 0) perror("write");
        p->reply[i] = p->reply[--p->replies];
    }
}

/* Where the first hop has `fair`, a link of that rate with fq_codel comes before it. */
static void serve_fairly(struct path *p) {
    struct held *h;
    if (!p->hop->fair || p->fair.free_at > now() || p->tail - p->head >= RING) return;
    if (!(h = fair_next(&p->fair, now()))) return;
    struct packet *k = &p->ring[p->tail % RING];
    *k = h->packet;
    p->fair.free_at = fmax(p->fair.free_at, h->at) + k->len * 8 / p->hop->fair;
    free(h);
    if ((k->due = traverse(p, p->fair.free_at, k))) p->tail++;
}

static void step(struct path *p) {
    send_replies(p);
    serve_fairly(p);
    struct packet *k = &p->ring[p->head % RING];
    if (p->head != p->tail && k->due <= now() + 3e-6) {
        while (now() < k->due) {}
        if (write(p->out, k->data, k->len) < 0 && errno != EIO) perror("write");  /* EIO: link not up yet */
        p->head++;
    }
    k = &p->ring[p->tail % RING];
    if (p->tail - p->head < RING && (k->len = read(p->in, k->data, MTU)) > 0) {
        double t = now();
        if (k->len > 1000) first_packet = fmin(first_packet, t);
        if (p->hop->fair) fair_put(&p->fair, k, t);
        else if ((k->due = traverse(p, t, k))) p->tail++;
    } else {
        double t = now();
        for (int i = 0; i < p->hops; i++) run_cross_traffic(&p->hop[i], t);
    }
}

static void parse(struct path *p, char *spec) {
    static const char *names[] = {"rate", "load", "delay", "queue", "over", "loss", "bucket",
                                  "batch", "at", "to", "back", "router", "silent", "limit", "trace",
                                  "aggregate", "stall", "every", "late", "by", "fair"};
    const int count = sizeof names / sizeof *names;
    for (char *text; (text = strsep(&spec, "/")) && p->hops < HOPS;) {
        struct hop *h = &p->hop[p->hops++];
        double *slots[] = {&h->rate, &h->load, &h->delay, &h->queue, &h->over,
                           &h->loss, &h->bucket, &h->batch, &h->at, &h->to,
                           &h->back, &h->router, &h->silent, &h->limit, &h->trace,
                           &h->aggregate, &h->stall, &h->every, &h->late, &h->by, &h->fair};
        h->queue = 0.05;
        for (char *item; (item = strsep(&text, ","));) {
            char *key = strsep(&item, "=");
            int i = 0;
            while (i < count && strcmp(key, names[i])) i++;
            if (i == count || !item) { fprintf(stderr, "wire: bad setting '%s'\n", key); exit(2); }
            *slots[i] = atof(item);
        }
        for (int i = 0; h->load && i < SOURCES; i++) h->next[i] = now() + drand48() * cross_gap(h, 0);
    }
    p->ring = memset(malloc(RING * sizeof *p->ring), 1, RING * sizeof *p->ring);
}

static int open_tun(const char *name) {
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
    strncpy(request.ifr_name, name, IFNAMSIZ - 1);
    if (fd < 0 || ioctl(fd, TUNSETIFF, &request) < 0) { perror(name); exit(1); }
    return fd;
}

int main(int argc, char **argv) {
    static struct path forward, reverse;
    if (argc != 6) return fputs("usage: wire TUN_A TUN_B SEED FORWARD REVERSE\n", stderr), 2;
    FILE *trace = getenv("WIRE_TRACE") ? fopen(getenv("WIRE_TRACE"), "r") : NULL;
    while (trace && trace_lines < TRACE_LINES && fscanf(trace, "%d", &trace_ms[trace_lines]) == 1) trace_lines++;
    srand48(atol(argv[3]));
    parse(&forward, argv[4]);
    parse(&reverse, argv[5]);
    forward.in = reverse.out = open_tun(argv[1]);
    forward.out = reverse.in = open_tun(argv[2]);
    puts("ready");
    fflush(stdout);
    for (double end = now() + LIFETIME_S; now() < end;) { step(&forward); step(&reverse); }
}

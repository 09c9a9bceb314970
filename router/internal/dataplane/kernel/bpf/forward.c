// The tc ingress program. It does what fib.Table.Forward does.
//
// Copies are clones of the packet, so the program edits the packet, clones it
// for each output, and then undoes the edits for the local stack.
//
// It has to load on Linux 6.1 without a JIT or kernel BTF, which rules out
// bpf_loop and global functions. Tail calls are out too: the kernel empties a
// program array when its owner dies, and this program must outlive the daemon.

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "maps.h"

#include "bits.h"

#define DONT_FRAGMENT 0x4000
#define MAX_OPTIONS 40
#define VLAN_ID 0x0fff

// The tc_index of a packet that the slow path must see. Unlike the mark, that
// field means nothing to the firewall or to routing.
#define HANDED_UP 0x5048

struct packet {
	struct iphdr ip;
	__u32 offset; // of the IP header in the frame
	__u32 datagrams; // more than one in a GSO bundle
	__u32 size; // of the largest datagram
	struct tally *tally;
};

static __always_inline void count(const struct packet *p, enum event event)
{
	p->tally->packets[event] += p->datagrams;
}

// for_this_link leaves out other VLANs, frames for other hosts, and the copy
// of its own multicast that the local stack loops back.
static __always_inline bool for_this_link(struct __sk_buff *skb)
{
	if (skb->vlan_present && (skb->vlan_tci & VLAN_ID))
		return false;
	return skb->protocol == bpf_htons(ETH_P_IP) && skb->pkt_type <= PACKET_MULTICAST;
}

static __always_inline bool routable(const struct iphdr *ip)
{
	__u32 group = bpf_ntohl(ip->daddr);
	return group >> 28 == 0xe && group >> 8 != 0xe00000 && ip->protocol != IPPROTO_IGMP;
}

static __always_inline void measure(struct __sk_buff *skb, struct packet *p)
{
	__u32 headers = p->ip.ihl * 4 + sizeof(struct udphdr), payload = skb->gso_size;

	p->size = bpf_ntohs(p->ip.tot_len);
	p->datagrams = 1;
	if (payload && p->size > headers + payload) {
		p->datagrams = (p->size - headers + payload - 1) / payload;
		p->size = headers + payload;
	}
}

static __always_inline bool well_formed(struct __sk_buff *skb, const struct packet *p)
{
	__u32 header = p->ip.ihl * 4, total = bpf_ntohs(p->ip.tot_len), sum = 0;

	if (p->ip.version != 4 || header < sizeof(p->ip) || total < header || p->offset + total > skb->len)
		return false;
#pragma unroll
	for (int i = 0; i < sizeof(p->ip) / 2; i++)
		sum += ((const __u16 *)&p->ip)[i];

	__u64 length = header - sizeof(p->ip);
	// Without the barriers, the compiler tests another register than the one
	// whose bounds the verifier needs.
	barrier_var(length);
	if (length >= 4) {
		__u16 options[MAX_OPTIONS / 2] = {};
		barrier_var(length);
		if (length > MAX_OPTIONS || bpf_skb_load_bytes(skb, p->offset + sizeof(p->ip), options, length))
			return false;
#pragma unroll
		for (int i = 0; i < MAX_OPTIONS / 2; i++)
			sum += options[i];
	}
	return fold(sum) == 0xffff;
}

// check returns the reason to drop a packet whatever the tables say, or zero.
static __always_inline enum event check(struct __sk_buff *skb, const struct packet *p)
{
	__u32 zero = 0, first = bpf_ntohl(p->ip.saddr) >> 24;
	__u64 *end = bpf_map_lookup_elem(&lease, &zero);

	if (!end || bpf_ktime_get_ns() >= *end)
		return NO_LEASE;
	if (!well_formed(skb, p))
		return MALFORMED;
	if (first == 0 || first == 127 || first >= 224)
		return BAD_SOURCE;
	return p->ip.ttl <= 1 ? TTL_EXPIRED : 0;
}

// route fills in the ports that get a copy, or returns the reason why none does.
static __always_inline enum event route(const struct iphdr *ip, __u32 in, struct cursor *to)
{
	struct entry_key key = {.bits = 64};
	struct id_key id = {.bits = 32};
	struct port_set *wanted = NULL;
	struct entry *entry;

	__builtin_memcpy(key.group, &ip->daddr, 4);
	__builtin_memcpy(key.source, &ip->saddr, 4);
	// A set is missing only if the entry was replaced between the two lookups.
	for (int tries = 0; tries < 3 && !wanted; tries++) {
		entry = bpf_map_lookup_elem(&entries, &key);
		if (!entry)
			return NO_ENTRY;
		id.id = entry->outputs;
		wanted = bpf_map_lookup_elem(&outputs, &id);
	}
	id.id = entry->tree;
	struct tree *tree = bpf_map_lookup_elem(&trees, &id);
	if (!tree || !wanted)
		return NO_ENTRY;

	__u64 word = in / 64 % WORDS, bit = 1ULL << in % 64;
	if (!((tree->upstream.words[word] | tree->forwarder.words[word]) & bit))
		return WRONG_INTERFACE;
	for (__u64 w = 0; w < WORDS && w < words_in_use; w++) {
		__u64 out = tree->upstream.words[w] | (wanted->words[w] & tree->forwarder.words[w]);
		fill(to, w, out & (-nonzero(w ^ word) | ~bit)); // never back where it came from
	}
	return more(to) ? 0 : NO_RECEIVERS;
}

// reframe gives the packet an Ethernet header, no priority tag and no padding.
// None of that is undone, since the local stack skips or removes all three.
// The kernel takes the header off copies for links that have none.
static __always_inline bool reframe(struct __sk_buff *skb, const struct packet *p)
{
	__u32 length = p->offset + bpf_ntohs(p->ip.tot_len);

	if (skb->vlan_present && bpf_skb_vlan_pop(skb))
		return false;
	if (skb->len > length && bpf_skb_change_tail(skb, length, 0))
		return false;
	return p->offset || !bpf_skb_change_head(skb, ETH_HLEN, 0);
}

// The start of a frame, as far as forwarding changes it.
struct headers {
	__u16 align;
	struct ethhdr eth;
	struct iphdr ip;
};

#define HEADERS_LEN (ETH_HLEN + sizeof(struct iphdr))

static __always_inline bool rewrite(struct __sk_buff *skb, const struct packet *p)
{
	__u32 group = bpf_ntohl(p->ip.daddr);
	struct headers h = {
		.eth.h_dest = {0x01, 0x00, 0x5e, group >> 16 & 0x7f, group >> 8, group},
		.eth.h_proto = bpf_htons(ETH_P_IP),
		.ip = p->ip,
	};

	h.ip.ttl--;
	h.ip.check = ~fold((__u16)~h.ip.check + bpf_htons(0xfeff)); // RFC 1624, equation 3
	return !bpf_skb_store_bytes(skb, 0, &h.eth, HEADERS_LEN, 0);
}

// send_copy has no branch, so a copy that must not go is sent to interface
// zero, which the kernel refuses at once. It returns 1 if the copy is too big.
static __always_inline __u64 send_copy(struct __sk_buff *skb, const struct packet *p, const struct port *port)
{
	__u64 oversize = negative((__s64)port->mtu - p->size);
	__u64 skip = oversize | nonzero(bpf_skb_store_bytes(skb, ETH_ALEN, port->mac, ETH_ALEN, 0));
	__u64 unsent = nonzero(bpf_clone_redirect(skb, port->ifindex & (skip - 1), 0));

	p->tally->packets[SENT] += (1 - unsent) * p->datagrams;
	p->tally->packets[SEND_FAILED] += (unsent - oversize) * p->datagrams;
	return oversize;
}

// send_copies returns the number of copies that were too big.
static __always_inline __u64 send_copies(struct __sk_buff *skb, const struct packet *p, struct cursor *to)
{
	__u64 oversize = 0;

#pragma nounroll
	for (__u64 i = 0; i < words_in_use * 64 && more(to); i++) {
		__u32 slot = next(to);
		struct port *port = bpf_map_lookup_elem(&ports, &slot);
		if (!port)
			break;
		oversize += send_copy(skb, p, port);
	}
	return oversize;
}

static __always_inline void replicate(struct __sk_buff *skb, const struct packet *p, struct cursor *to)
{
	struct headers original;

	if (!reframe(skb, p) || bpf_skb_load_bytes(skb, 0, &original.eth, HEADERS_LEN) || !rewrite(skb, p)) {
		count(p, SEND_FAILED);
		return;
	}
	__u64 oversize = send_copies(skb, p, to);
	bpf_skb_store_bytes(skb, 0, &original.eth, HEADERS_LEN, 0);
	// The last datagram of a bundle is shorter, and may fit even with DF set.
	if (p->datagrams == 1 && (p->ip.frag_off & bpf_htons(DONT_FRAGMENT)))
		p->tally->packets[TOO_BIG] += oversize;
	else if (oversize)
		skb->tc_index = HANDED_UP;
}

// forward always lets the packet go on, to later filters and the local stack.
SEC("tc")
int forward(struct __sk_buff *skb)
{
	__u32 ifindex = skb->ifindex, zero = 0;
	struct cursor to = {};
	struct packet p;

	if (skb->tc_index == HANDED_UP) // by a router on a lower or a bridged link
		skb->tc_index = 0;
	if (!for_this_link(skb))
		return TC_ACT_UNSPEC;
	__u32 *found = bpf_map_lookup_elem(&slots, &ifindex);
	if (!found)
		return TC_ACT_UNSPEC;
	__u32 slot = *found;
	struct port *in = bpf_map_lookup_elem(&ports, &slot);
	p.tally = bpf_map_lookup_elem(&counters, &zero);
	if (!in || !p.tally)
		return TC_ACT_UNSPEC;
	p.offset = in->ethernet * ETH_HLEN;
	if (bpf_skb_load_bytes(skb, p.offset, &p.ip, sizeof(p.ip)) || !routable(&p.ip))
		return TC_ACT_UNSPEC;

	measure(skb, &p);
	count(&p, RECEIVED);
	enum event drop = check(skb, &p) ?: route(&p.ip, slot, &to);
	if (drop)
		count(&p, drop);
	else
		replicate(skb, &p, &to);
	return TC_ACT_UNSPEC;
}

// handed_up is the filter of the slow path's socket.
SEC("socket")
int handed_up(struct __sk_buff *skb)
{
	return skb->tc_index == HANDED_UP ? skb->len : 0;
}

char licence[] SEC("license") = "Apache-2.0";

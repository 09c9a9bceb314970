// The tc ingress program. It does what fib.Table.Forward does.
//
// Copies are clones of the packet, so the program edits the packet, clones it
// for each output, and then undoes the edits for the local stack.
//
// What the daemon must handle is cloned to the loopback, under a label that
// says what to do with it. The decision thus travels with the packet, where
// neither a change of the tables nor a later filter can undo it.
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
#include "packet.h"
#include "route.h"

#define LOOPBACK 1 // its index in every namespace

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
		.ip = p->ip,
	};

	h.ip.ttl--;
	h.ip.check = ~fold((__u16)~h.ip.check + bpf_htons(0xfeff)); // RFC 1624, equation 3
	return !bpf_skb_store_bytes(skb, 0, &h.eth, HEADERS_LEN, 0);
}

// send_copy has no branch, so a copy that must not go is sent to interface
// zero, which the kernel refuses at once. Each condition is 1 or 0.
static __always_inline void send_copy(struct __sk_buff *skb, const struct packet *p, const struct port *port)
{
	__u64 oversize = negative((__s64)port->mtu - p->size), fits = 1 - oversize;
	__u64 owed = oversize & p->divisible;
	__u64 label = port->label * fits + port->owed_label * owed;
	__u64 ifindex = port->ifindex * fits + LOOPBACK * owed;
	__u64 skip = nonzero(bpf_skb_store_bytes(skb, ETH_ALEN, &label, sizeof(label), 0));
	__u64 unsent = nonzero(bpf_clone_redirect(skb, ifindex & (skip - 1), BPF_F_INGRESS * owed));

	p->tally->packets[SENT] += (fits & ~unsent) * p->datagrams;
	p->tally->packets[SEND_FAILED] += (fits & unsent) * p->datagrams;
	p->tally->packets[OVERFLOW] += (owed & unsent) * p->datagrams;
	p->tally->packets[TOO_BIG] += oversize - owed;
}

static __always_inline void replicate(struct __sk_buff *skb, const struct packet *p, struct cursor *to)
{
	struct headers original;

	if (!reframe(skb, p) || bpf_skb_load_bytes(skb, 0, &original.eth, HEADERS_LEN) || !rewrite(skb, p)) {
		count(p, SEND_FAILED);
		return;
	}
#pragma nounroll
	for (__u64 i = 0; i < words_in_use * 64 && more(to); i++) {
		__u32 slot = next(to);
		struct port *port = bpf_map_lookup_elem(&ports, &slot);
		if (!port)
			break;
		send_copy(skb, p, port);
	}
	bpf_skb_store_bytes(skb, 0, &original.eth, HEADERS_LEN, 0);
}

// divert leaves it to the daemon to count the packets that reach it.
static __always_inline void divert(struct __sk_buff *skb, const struct packet *p, __u64 label)
{
	__u64 original;

	if (!reframe(skb, p) || bpf_skb_load_bytes(skb, ETH_ALEN, &original, sizeof(original))) {
		count(p, OVERFLOW);
		return;
	}
	if (bpf_skb_store_bytes(skb, ETH_ALEN, &label, sizeof(label), 0) || bpf_clone_redirect(skb, LOOPBACK, BPF_F_INGRESS))
		count(p, OVERFLOW);
	bpf_skb_store_bytes(skb, ETH_ALEN, &original, sizeof(original), 0);
}

// forward always lets the packet go on, to later filters and the local stack.
SEC("tc")
int forward(struct __sk_buff *skb)
{
	__u32 ifindex = skb->ifindex, zero = 0;
	struct cursor to = {};
	struct packet p;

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
	enum event outcome = check(skb, &p) ?: route(&p.ip, ifindex, slot, &to);
	if (outcome == DIVERTED)
		divert(skb, &p, in->diverted_label);
	else if (outcome)
		count(&p, outcome);
	else
		replicate(skb, &p, &to);
	return TC_ACT_UNSPEC;
}

char licence[] SEC("license") = "Apache-2.0";

// The tc ingress program. It does what fib.Table.Forward and package breaker do, for the
// packets of one family. See family.h.
//
// Copies are clones of the packet, so the program edits the packet, clones it
// for each output, and then undoes the edits for the local stack. The copy that
// names a router in its UMP option goes first, and all the others are alike, so
// the loop over outputs knows nothing of options. Only the flow cache may do
// without the last clone: see original.h.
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

#include "family.h"
#include "maps.h"

#include "bits.h"

#include "scratch.h"
#include "usage.h"
#if IPV6
#include "ipv6.h"
#else
#include "ipv4.h"
#endif
#include "packet.h"

#include "frame.h"

#include "checksum.h"
#if IPV6
#include "no_ump.h"
#else
#include "ump.h"
#include "upstream.h"
#endif

#include "register.h"

#include "boundary.h"
#include "route.h"

#include "events.h"
#include "raise.h"

#include "breaker.h"

#include "original.h"

#include "flowcache.h"
#include "standby.h"
#if !IPV6
#include "egress.h"
#endif

// send_copy has no branch, so a copy that must not go is sent to interface
// zero, which the kernel refuses at once. Each condition is 1 or 0.
static __always_inline void send_copy(struct __sk_buff *skb, const struct packet *p, const struct port *port, struct counts *counts, struct volume *sent)
{
	__u64 oversize = negative((__s64)port->mtu - p->size - p->shortfall), fits = 1 - oversize;
	__u64 punted = oversize & p->divisible;
	__u64 label = in_family(port->label) * fits + (port->punted_label | (IPV6 ? p->origin : 0)) * punted;
	__u64 ifindex = port->ifindex * fits + LOOPBACK * punted;
	__u64 skip = nonzero(bpf_skb_store_bytes(skb, ETH_ALEN, &label, sizeof(label), 0));
	__u64 unsent = nonzero(bpf_clone_redirect(skb, ifindex & (skip - 1), BPF_F_INGRESS * punted));

	counts->packets[SENT] += (fits & ~unsent) * p->datagrams;
	add_volume(sent, (fits & ~unsent) * p->datagrams, (fits & ~unsent) * p->bytes);
	counts->packets[SEND_FAILED] += (fits & unsent) * p->datagrams;
	counts->refused_by ^= (counts->refused_by ^ port->ifindex) * (fits & unsent);
	counts->packets[OVERFLOW] += (punted & unsent) * p->datagrams;
	counts->packets[TOO_BIG] += oversize - punted;
}

static __always_inline void send_copies(struct __sk_buff *skb, const struct packet *p, struct cursor *to)
{
	struct counts *counts = cpu_counts();
	struct volumes *sent = cpu_sent_uncached();

	if (!counts || !sent)
		return;
#pragma nounroll
	for (__u64 i = 0; i < words_in_use * 64 && more(to); i++) {
		__u32 slot = next(to);
		struct port *port = bpf_map_lookup_elem(&ports, &slot);
		if (!port)
			break;
		send_copy(skb, p, port, counts, &sent->ports[slot % MAX_PORTS]);
	}
}

// send_downstream sends the copies that name no router. If it cannot put back an option
// that it removed, it corrects the original header to match.
static __noinline void send_downstream(struct __sk_buff *skb, struct packet *p, struct plan *plan)
{
	struct headers h;

	next_headers(&h, p);
#if !IPV6
	if (p->ump_at) {
		if (!cut_ump(skb, p)) {
			count(p, skb->gso_size ? UNSUPPORTED_OFFLOAD : SEND_FAILED);
			return;
		}
		forget_ump(&h.ip, p);
		p->size -= UMP_LEN;
		p->bytes -= p->datagrams * UMP_LEN;
	}
#endif
	if ((!plan->wraps || wrap(skb, p, &h.ip, plan)) && store_headers(skb, &h))
		send_copies(skb, p, &plan->to);
	else
		count(p, SEND_FAILED);
#if !IPV6
	if (!p->ump_at)
		return;
	if (open_gap(skb, UMP_LEN))
		refill(skb, p);
	else
		forget_ump(&p->ip, p);
#endif
}

static __always_inline void restore(struct __sk_buff *skb, const struct ethhdr *original, const struct packet *p)
{
	bpf_skb_store_bytes(skb, 0, original, ETH_HLEN, 0);
	bpf_skb_store_bytes(skb, ETH_HLEN, &p->ip, sizeof(p->ip), HEADER_FLAGS);
}

// replicate returns false, having sent nothing, if the packet must be diverted after all.
static __always_inline bool replicate(struct __sk_buff *skb, struct packet *p, struct plan *plan)
{
	struct ethhdr original;

	if (!reframe(skb, p) || (p->decap_tree && !unwrap(skb, p)) || bpf_skb_load_bytes(skb, 0, &original, ETH_HLEN)) {
		count(p, SEND_FAILED);
		return true;
	}
	if ((plan->wraps || p->decap_tree) && !finish_checksum(skb, p) && plan->wraps) {
		restore(skb, &original, p);
		return false;
	}
	if (plan->names && !send_upstream(skb, p, plan)) {
		// Memory ran out, and what is left of the packet fails its checksum.
		if (more(&plan->to))
			count(p, SEND_FAILED);
		return true;
	}
	if (more(&plan->to) || plan->wraps)
		send_downstream(skb, p, plan);
	restore(skb, &original, p);
	return true;
}

// divert leaves it to the daemon to count the packets that reach it. The sender's MAC
// goes in place of the destination.
static __noinline void divert(struct __sk_buff *skb, struct packet *p, __u64 label)
{
	struct ethhdr original;

	if (!reframe(skb, p) || bpf_skb_load_bytes(skb, 0, &original, sizeof(original))) {
		count(p, OVERFLOW);
		return;
	}
	if (bpf_skb_store_bytes(skb, 0, &p->mac, ETH_ALEN, 0) || bpf_skb_store_bytes(skb, ETH_ALEN, &label, sizeof(label), 0) ||
	    (is_raised(p) && !store_raised_ttl(skb, p)) || bpf_clone_redirect(skb, LOOPBACK, BPF_F_INGRESS))
		count(p, OVERFLOW);
	if (is_raised(p))
		store_ttl(skb, &p->ip);
	bpf_skb_store_bytes(skb, 0, &original, sizeof(original), 0);
}

static __always_inline struct losses losses_of(const struct counts *counts)
{
	const __u64 *n = counts->packets;

	return (struct losses){n[TOO_BIG], n[NO_ROOM_FOR_OPTION], n[SEND_FAILED], n[OVERFLOW], n[UNSUPPORTED_OFFLOAD]};
}

// note_loss notes one of the reasons for which a packet has lost copies.
static __noinline void note_loss(const struct packet *p, const struct losses *before, const struct counts *counts)
{
	struct losses now = losses_of(counts);
	__u32 ifindex = p->ifindex;
	enum event event;

	if (now.send_failed != before->send_failed)
		event = SEND_FAILED, ifindex = counts->refused_by;
	else if (now.too_big != before->too_big)
		event = TOO_BIG;
	else if (now.no_room_for_option != before->no_room_for_option)
		event = NO_ROOM_FOR_OPTION;
	else if (now.overflow != before->overflow)
		event = OVERFLOW;
	else if (now.unsupported_offload != before->unsupported_offload)
		event = UNSUPPORTED_OFFLOAD;
	else
		return;
	note_drop(&p->ip, p->datagrams, ifindex, event);
}

static __always_inline int judge(struct __sk_buff *skb, struct packet *p, struct plan *plan, __u32 slot, struct counts *counts)
{
	const struct port *in = bpf_map_lookup_elem(&ports, &slot);
	__u64 generation = flow_cache.generation;

	if (!in)
		return TC_ACT_UNSPEC;
	p->ump_at = p->decap_tree = plan->uncacheable = plan->timeout = 0;
	plan->to.pending = plan->to.rest = plan->names = plan->wraps = plan->is_lasting = plan->may_compete = plan->tree_tag = 0;
	p->ifindex = skb->ifindex;
	p->origin = bpf_cpu_to_be64((__u64)(slot + 1) << 48);
	p->ethernet = in->ethernet;
	p->offset = in->ethernet * ETH_HLEN;
	if (bpf_skb_load_bytes(skb, p->offset, &p->ip, sizeof(p->ip)))
		return TC_ACT_UNSPEC;
	if (is_multicast(&p->ip)) {
		p->mark = mark_of(skb, &p->ip);
		if (skb->hash == p->mark)
			return TC_ACT_UNSPEC;
		p->is_clone = equal(skb->hash, mark_of_clone(p->mark, ORIGINATED)) | equal(skb->hash, mark_of_clone(p->mark, DELIVERED));
	}
	read_payload(skb, p);
	bool may_be_hello = is_for_pim_routers(&p->ip) && payload(p).protocol == IPPROTO_PIM;
	if (!may_be_hello && (!may_leave_link(&p->ip) || is_membership(p)) && !peek(skb, p))
		return TC_ACT_UNSPEC;
	read_sender(skb, p, in);
	if (in->loopback & p->is_own_copy)
		return TC_ACT_UNSPEC;
	if (may_be_hello) {
		if (!p->is_own_copy && is_hello(skb, p))
			notify_of_event(p, HELLO, 0, 0);
		return TC_ACT_UNSPEC;
	}

	measure(skb, p);
	if (p->is_clone && skb->hash == mark_of_clone(p->mark, DELIVERED)) {
		p->ttl = p->ip.ttl;
		divert(skb, p, in->diverted_label | DELIVERED_LABEL);
		return TC_ACT_SHOT;
	}
	prepare_rules(p, plan);
	follow_first(p, counts);
	raise_ttl(p, plan, slot);
	plan->outcome = check(skb, p);
	// A Register that is left to the daemon counts there.
	if (!plan->outcome && denies(plan, slot, IN, p->decap_tree ? 0 : p->datagrams))
		plan->outcome = BOUNDARY;
	if (!plan->outcome)
		plan->outcome = route(skb, p, skb->ifindex, slot, plan);
	if (plan->timeout && !is_selected(skb, p, plan))
		plan->outcome = STANDBY;
	__u64 outcome = plan->outcome;
	if (p->decap_tree && outcome)
		return TC_ACT_UNSPEC; // to the daemon, like any other Register
	if (p->decap_tree) {
		notify_of_decap(p, skb->ifindex);
		denies(plan, slot, IN, 1);
	}
	if (!outcome) {
		if (plan->wraps) // only to count it: the engine offers no tunnel that a rule denies
			denies(plan, plan->tunnel_slot, OUT, 1);
		plan->names_denied = plan->names && denies(plan, plan->upstream, OUT, p->datagrams);
		plan->names &= !plan->names_denied;
		plan->outcome = deny_copies(p, plan);
	}
	outcome = plan->outcome;
	if (plan->may_compete && is_competing(skb, p)) {
		notify_of_event(p, COMPETING, 0, 0);
		if (outcome != CLOSED)
			plan->tree_tag = COMPETITOR;
	}
	bool wanted = !outcome || outcome == DIVERTED;
	if (!p->decap_tree && (wanted || outcome == NO_RECEIVERS || plan->tree_tag == COMPETITOR))
		plan->outcome = compare(skb, p, plan, wanted) ?: plan->outcome;
	outcome = plan->outcome;
	if (!outcome && plan->is_lasting && !(plan->uncacheable | p->is_originated) && p->ethernet)
		remember(skb, p, plan, slot, generation);
	count(p, p->decap_tree ? DECAPSULATED : RECEIVED);
	__u64 is_native = equal(p->decap_tree, 0);
	add_volume(&counts->received.ports[slot % MAX_PORTS], is_native * p->datagrams, is_native * p->bytes);
	if (!outcome || outcome == DIVERTED || outcome == NO_RECEIVERS)
		account(p, plan);
	plan->losses = losses_of(counts);
	counts->refused_by = 0;
	if (!outcome && !replicate(skb, p, plan))
		outcome = DIVERTED;
	if (outcome == DIVERTED) {
		divert(skb, p, in->diverted_label | ORIGINATED_LABEL * p->is_originated);
	} else if (outcome) {
		barrier_var(outcome); // keeps the bounds plain to the verifier
		if (outcome < EVENTS)
			counts->packets[outcome] += p->datagrams;
		if (outcome != STANDBY) // which is no loss
			note_drop(&p->ip, p->datagrams, skb->ifindex, outcome);
	}
	note_loss(p, &plan->losses, counts);
	return p->decap_tree ? TC_ACT_SHOT : TC_ACT_UNSPEC; // tcx has no TC_ACT_STOLEN
}

// forward_uncached gives a packet a full lookup.
static __noinline int forward_uncached(struct __sk_buff *skb)
{
	__u32 ifindex = skb->ifindex;

	if (!for_this_link(skb))
		return TC_ACT_UNSPEC;
	__u32 *slot = bpf_map_lookup_elem(&slots, &ifindex);
	struct counts *counts = cpu_counts();
	if (!slot || !counts)
		return TC_ACT_UNSPEC;
	__u32 number = lowest_bit(~counts->spaces_in_use);
	struct scratch_space *space = bpf_map_lookup_elem(&scratch_spaces, &number);
	if (!space)
		return TC_ACT_UNSPEC; // the packet is going round inside this machine

	__u64 bit = 1ULL << number % SCRATCH_SPACES;
	counts->spaces_in_use |= bit;
	space->packet.mark = space->packet.is_clone = 0;
	int verdict = judge(skb, &space->packet, &space->plan, *slot, counts);
	if (space->packet.mark)
		bpf_set_hash(skb, space->packet.mark);
	counts->spaces_in_use &= ~bit;
	return space->packet.is_clone ? TC_ACT_SHOT : verdict;
}

// forward lets every packet go on to later filters and the local stack, but for the
// Registers that it opens, the egress program's clones, and the originals that it hands on.
SEC("tc")
int forward(struct __sk_buff *skb)
{
	if (skb->protocol != bpf_htons(FRAME_TYPE))
		return TC_ACT_UNSPEC;
	int verdict = forward_cached(skb);
	return verdict == MISS ? forward_uncached(skb) : verdict;
}

char licence[] SEC("license") = "Apache-2.0";

// Deciding what becomes of a packet.

// In milliseconds.
#define ENTRY_NOTICE_INTERVAL 100
#define DECAP_NOTICE_INTERVAL 1000

// An interface's routed prefixes are in networks, under its index with this bit.
#define ROUTED 0x80000000

// listed looks an interface's address up in networks or addresses.
static __always_inline bool listed(void *map, __u32 ifindex, const ip_address *address)
{
	struct network_key key = {KEY_BITS(key), ifindex, *address};

	return bpf_map_lookup_elem(map, &key);
}

static __always_inline bool is_local(const struct packet *p, __u32 ifindex)
{
	return p->is_originated | listed(&networks, ifindex, &p->ip.saddr);
}

// selects reports whether a packet meets one of the conditions in match. Those
// in met are known to hold, and LOCAL is looked up only if it decides.
static __always_inline bool selects(__u8 match, __u8 met, const struct packet *p, __u32 ifindex)
{
	return match & met || (match & LOCAL && is_local(p, ifindex));
}

// due returns the time, which is never zero, if a notice may be given.
static __always_inline __u32 due(__u32 noticed_at, __u32 interval)
{
	__u32 now = bpf_ktime_get_ns() / 1000000 ?: 1;

	return noticed_at && now - noticed_at < interval ? 0 : now;
}

// notify leaves a notice that finds the ring full to the next packet.
static __always_inline void notify(struct notice *notice, __u32 *noticed_at, __u32 now)
{
	if (!bpf_ringbuf_output(&notices, notice, sizeof(*notice), 0))
		*noticed_at = now;
}

static __always_inline void notify_of_entry(struct entry *entry, __u8 met, const struct packet *p, __u32 ifindex)
{
	__u32 now = entry->notify & (met | LOCAL) ? due(entry->noticed_at, ENTRY_NOTICE_INTERVAL) : 0;

	if (now && selects(entry->notify, met, p, ifindex))
		notify(&(struct notice){ifindex, p->ip.saddr, p->ip.daddr, .originated = p->is_originated}, &entry->noticed_at, now);
}

// notify_of_decap has a stack of its own, or the verifier would walk all that follows it twice.
static __noinline void notify_of_decap(const struct packet *p, __u32 ifindex)
{
	struct decap *decap = bpf_map_lookup_elem(&decaps, &p->decap);
	__u32 now = decap ? due(decap->noticed_at, DECAP_NOTICE_INTERVAL) : 0;

	if (now)
		notify(&(struct notice){ifindex, p->ip.saddr, p->ip.daddr, p->decap.from, p->decap.to}, &decap->noticed_at, now);
}

// goes_upstream reports whether a packet is headed for the root, and ours to carry.
static __always_inline bool goes_upstream(const struct tree *tree, const struct packet *p, __u32 ifindex, __u32 in)
{
	const struct roles *roles = &tree->words[in / 64 % WORDS];
	__u64 bit = 1ULL << in % 64;

	if (roles->forwarder & bit)
		return true;
#if !IPV6
	if (p->ump_at)
		return roles->shared & bit && listed(&addresses, ifindex, &p->ump.router);
#endif
	return roles->first_hop & bit && is_local(p, ifindex);
}

// contested reports whether a stray packet shows a second forwarder on its link.
static __always_inline bool contested(const struct tree *tree, const struct port_set *wanted, const struct packet *p, __u32 ifindex, __u32 in)
{
	__u64 word = in / 64 % WORDS, bit = 1ULL << in % 64;

	if (!(wanted->words[word] & bit))
		return false;
	if (!tree || !(tree->flags & HAS_SHARED))
		return true;
	return tree->words[word].shared & bit && !is_local(p, ifindex);
}

// choose fills in the ports that get a plain copy, as far as the tree decides.
static __always_inline void choose(struct cursor *to, const struct tree *tree, const struct port_set *wanted, __u32 in, __u32 root)
{
	__u64 all = -nonzero(tree->flags & ONE_WAY), upstream = root | nonzero(tree->flags & NAMES) * NO_SLOT;

	for (__u64 w = 0; w < WORDS && w < words_in_use; w++)
		fill(to, w, (only(upstream, w) | (wanted->words[w] & (tree->words[w].forwarder | all))) & ~only(in, w));
}

// choose_shared adds the shared ports that are not on the source's subnet.
static __always_inline void choose_shared(struct cursor *to, const struct tree *tree, const struct port_set *wanted, __u32 in, const ip_address *source)
{
	static const struct port_set nowhere;
	struct subnet_key key = {KEY_BITS(key), *source};
	__u64 any = 0;

	for (__u64 w = 0; w < WORDS && w < words_in_use; w++)
		any |= wanted->words[w] & tree->words[w].shared & ~only(in, w);
	if (!any)
		return;
	const struct port_set *subnet = bpf_map_lookup_elem(&subnets, &key) ?: &nowhere;
	for (__u64 w = 0; w < WORDS && w < words_in_use; w++)
		fill(to, w, to->set.words[w] | (wanted->words[w] & tree->words[w].shared & ~only(in, w) & ~subnet->words[w]));
}

static __always_inline bool holds(const struct port_set *set, __u32 slot)
{
	return set->words[slot / 64 % WORDS] >> slot % 64 & 1;
}

// is_returning reports whether a source is on a connected subnet, and in is not.
static __always_inline bool is_returning(__u32 in, const ip_address *source)
{
	struct subnet_key key = {KEY_BITS(key), *source};
	const struct port_set *subnet = bpf_map_lookup_elem(&subnets, &key);
	return subnet && !holds(subnet, in);
}

// confine takes the copies that would cross a closed port out of a plan.
static __always_inline void confine(struct plan *plan, const struct port_set *closed, __u32 upstream)
{
	plan->to.pending = 0;
	for (__u64 w = 0; w < WORDS && w < words_in_use; w++)
		fill(&plan->to, w, plan->to.set.words[w] & ~(closed->words[w] & ~only(upstream, w)));
}

// tree_tag changes when packets move to another tree, or their tree to another upstream port.
static __always_inline __u32 tree_tag(const struct plan *plan)
{
	return mix(plan->tree, (__u64)plan->root << 32) | 1;
}

// find_root lets the standby of a protected tree count as upstream, and so the link on which the router is itself the source.
static __always_inline void find_root(struct plan *plan, const struct tree *tree, const struct packet *p, __u32 ifindex, __u32 in)
{
	plan->root = tree->upstream ^ ((tree->upstream ^ in) & -(nonzero(tree->flags & OWN_SOURCE) & p->is_originated));
	if (!(tree->flags & PROTECTED))
		return;
	__u64 is_path = -(equal(ifindex, tree->paths[0]) | equal(ifindex, tree->paths[1]));
	plan->root ^= (plan->root ^ in) & is_path;
	plan->timeout = tree->timeout & is_path;
	plan->paths[0] = tree->paths[0];
	plan->paths[1] = tree->paths[1];
}

// would_send reports whether a tree copies to a port, on which it has not accepted a packet, what is not local there.
static __always_inline bool would_send(const struct tree *tree, const struct port_set *wanted, __u32 slot)
{
	return holds(wanted, slot) && (tree->flags & ONE_WAY || tree->words[slot / 64 % WORDS].shared >> slot % 64 & 1);
}

// admit returns zero if a packet is to be forwarded, and then plans the special copies.
static __always_inline enum event admit(struct __sk_buff *skb, struct packet *p, __u32 ifindex, __u32 in, struct entry *entry,
					const struct tree *tree, const struct port_set *wanted, struct plan *plan)
{
	if (tree && tree->flags & HEEDS_UMP)
		find_ump(skb, p);
	bool upward = tree && goes_upstream(tree, p, ifindex, in);
	__u8 met = ACCEPTED;
	if (tree && (upward || in == plan->root)) {
		plan->tree_tag = tree_tag(plan);
		if ((entry->divert | entry->notify) & RETURNING && !p->is_originated && is_returning(in, &p->ip.saddr))
			met |= RETURNING;
	} else {
		met = contested(tree, wanted, p, ifindex, in) ? STRAY | CONTESTED : STRAY;
		plan->may_compete = tree && would_send(tree, wanted, in);
	}
	if (upward && tree->flags & BORDER)
		return DIVERTED;
	if (!upward && listed(&networks, ifindex | ROUTED, &p->ip.saddr) && !is_local(p, ifindex))
		return DIVERTED;
	if (upward && tree->flags & NAMES) {
		plan->names = true;
		plan->upstream = tree->upstream;
		plan->next_hop = tree->next_hop;
		plan->unicasts = tree->flags & UNICASTS && in == tree->upstream;
		__builtin_memcpy(plan->next_hop_mac, tree->next_hop_mac, ETH_ALEN);
	}
	if (selects(entry->divert, met, p, ifindex)) {
		if (!(entry->divert & met & ACCEPTED) || plan->names || !plan_wrap(skb, p, entry, plan))
			return DIVERTED;
	}
	notify_of_entry(entry, met, p, ifindex);
	plan->is_lasting = !plan->wraps && !plan->timeout && !(entry->notify & (met | LOCAL));
	if (!tree)
		return NO_ENTRY;
	return met & ACCEPTED ? 0 : WRONG_INTERFACE;
}

// route makes the plan for a packet from slot in, or returns the reason why no
// port gets a copy, which may be DIVERTED.
static __noinline enum event route(struct __sk_buff *skb, struct packet *p, __u32 ifindex, __u32 in, struct plan *plan)
{
	const ip_header *ip = &p->ip;
	struct entry_key key = {KEY_BITS(key), ip->daddr, ip->saddr};
	struct id_key id = {.bits = 32};
	struct port_set *wanted = NULL;
	struct entry *entry;

	const struct port_set *closed = bpf_map_lookup_elem(&closed_ports, &key);
	// A set is missing only if the entry was replaced between the two lookups.
	for (int tries = 0; tries < 3 && !wanted; tries++) {
		entry = bpf_map_lookup_elem(&entries, &key);
		if (!entry)
			break;
		id.id = entry->outputs;
		wanted = bpf_map_lookup_elem(&outputs, &id);
	}
	struct tree *tree = NULL;
	if (entry && wanted) {
		plan->usage = entry->usage;
		plan->tree = id.id = entry->tree;
		tree = bpf_map_lookup_elem(&trees, &id);
	}
	if (tree)
		find_root(plan, tree, p, p->decap_tree ? -1 : ifindex, in);
	if (closed && holds(closed, in) && (!tree || in != plan->root)) {
		plan->may_compete = true;
		return CLOSED;
	}
	if (!entry || !wanted)
		return NO_ENTRY;

	if (p->decap_tree) {
		if (!tree || entry->tree != p->decap_tree || entry->divert & ACCEPTED || tree->flags & NAMES)
			return DIVERTED;
		in = tree->flags & ONE_WAY ? tree->upstream : NO_SLOT;
	} else {
		enum event outcome = admit(skb, p, ifindex, in, entry, tree, wanted, plan);
		if (outcome || !tree)
			return outcome;
	}
	choose(&plan->to, tree, wanted, in, plan->root);
	if (tree->flags & HAS_SHARED)
		choose_shared(&plan->to, tree, wanted, in, &ip->saddr);
	if (closed)
		confine(plan, closed, plan->root);
	return more(&plan->to) || plan->names || plan->wraps ? 0 : NO_RECEIVERS;
}

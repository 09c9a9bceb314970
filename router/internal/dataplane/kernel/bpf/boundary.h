// The rules of boundaries. The daemon has worked out which comes first for any source and
// group, so two longest matches find it, however many there are.

enum direction { IN, OUT };

static __always_inline void prepare_rules(const struct packet *p, struct plan *plan)
{
	plan->by_group = (struct rule_key){KEY_BITS(struct rule_key), .address = p->ip.daddr};
	plan->by_source = (struct rule_key){KEY_BITS(struct rule_key), .address = p->ip.saddr};
}

// apply_rule returns 1 if a packet may not cross a port, or 0, and counts it for the rule. It never
// returns -1, as each trie has an entry that matches every key.
static __always_inline __s64 apply_rule(struct plan *plan, __u32 slot, enum direction direction, __u64 packets)
{
	plan->by_group.table.number = slot * 2 + direction;
	const struct ruling *by_group = bpf_map_lookup_elem(&rules, &plan->by_group);
	if (!by_group)
		return -1;
	plan->by_source.table = by_group->sources;
	const struct ruling *by_source = bpf_map_lookup_elem(&rules, &plan->by_source);
	if (!by_source)
		return -1;
	__u32 verdict = by_source->verdict | (by_group->verdict & (nonzero(by_source->verdict) - 1));
	struct id_key id = {.bits = 32, .id = verdict >> VERDICT_BITS};
	__u64 *count = bpf_map_lookup_elem(&rule_counts, &id);
	if (!count)
		return -1;
	__sync_fetch_and_add(count, packets);
	plan->uncacheable |= id.id;
	return verdict & DENIES;
}

static __always_inline bool is_bounded(__u32 slot, enum direction direction)
{
	return flow_cache.bounded[direction].words[slot / 64 % WORDS] >> slot % 64 & 1;
}

static __noinline bool denies(struct plan *plan, __u32 slot, enum direction direction, __u64 packets)
{
	return is_bounded(slot, direction) && apply_rule(plan, slot, direction, packets);
}

static __always_inline void note_denied(const struct packet *p, __u32 slot)
{
	const struct port *port = bpf_map_lookup_elem(&ports, &slot);

	count(p, DENIED);
	if (port)
		note_drop(&p->ip, p->datagrams, port->ifindex, DENIED);
}

// deny_copies takes those that may not leave out of a plan. It returns NO_RECEIVERS if none is left.
static __noinline enum event deny_copies(const struct packet *p, struct plan *plan)
{
	struct cursor *bounded = &plan->bounded;

	bounded->pending = bounded->rest = 0;
	for (__u64 w = 0; w < WORDS && w < words_in_use; w++)
		fill(bounded, w, plan->to.set.words[w] & flow_cache.bounded[OUT].words[w]);
#pragma nounroll
	for (__u64 i = 0; i < words_in_use * 64 && more(bounded); i++) {
		__u32 slot = next(bounded);
		__s64 denied = apply_rule(plan, slot, OUT, p->datagrams);
		if (denied < 0)
			return NO_RECEIVERS;
		plan->to.set.words[slot / 64 % WORDS] &= ~(denied << slot % 64);
	}
	// The cursor's set is still whole, so the difference is what was denied.
	bounded->pending = bounded->rest = plan->to.pending = 0;
	for (__u64 w = 0; w < WORDS && w < words_in_use; w++) {
		fill(bounded, w, bounded->set.words[w] & ~plan->to.set.words[w]);
		fill(&plan->to, w, plan->to.set.words[w]);
	}
	if (plan->names_denied)
		note_denied(p, plan->upstream);
	else if (more(bounded))
		note_denied(p, next(bounded));
	return more(&plan->to) || plan->names || plan->wraps ? 0 : NO_RECEIVERS;
}

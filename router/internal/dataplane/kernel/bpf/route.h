// Deciding what becomes of a packet.

#define NOTICE_INTERVAL 100 // milliseconds

// selects reports whether a packet meets one of the conditions in match. Those
// in met are known to hold, and LOCAL is looked up only if it decides.
static __always_inline bool selects(__u8 match, __u8 met, const struct iphdr *ip, __u32 ifindex)
{
	if (match & met)
		return true;
	if (!(match & LOCAL))
		return false;

	struct network_key key = {.bits = 64, .ifindex = ifindex};
	__builtin_memcpy(key.address, &ip->saddr, 4);
	return bpf_map_lookup_elem(&networks, &key);
}

// notify leaves a notice that finds the ring full to the entry's next packet.
static __always_inline void notify(struct entry *entry, __u8 met, const struct iphdr *ip, __u32 ifindex)
{
	if (!(entry->notify & (met | LOCAL)))
		return;
	__u32 now = bpf_ktime_get_ns() / 1000000;
	if (entry->noticed && now - entry->noticed_at < NOTICE_INTERVAL)
		return;
	if (!selects(entry->notify, met, ip, ifindex))
		return;

	struct notice notice = {.ifindex = ifindex};
	__builtin_memcpy(notice.source, &ip->saddr, 4);
	__builtin_memcpy(notice.group, &ip->daddr, 4);
	if (!bpf_ringbuf_output(&notices, &notice, sizeof(notice), 0)) {
		entry->noticed_at = now;
		entry->noticed = true;
	}
}

// route fills in the ports that get a copy of a packet from slot in, or returns
// the reason why none does, which may be DIVERTED.
static __always_inline enum event route(const struct iphdr *ip, __u32 ifindex, __u32 in, struct cursor *to)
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
	if (!wanted)
		return NO_ENTRY;
	id.id = entry->tree;
	struct tree *tree = bpf_map_lookup_elem(&trees, &id);

	__u64 word = in / 64 % WORDS, bit = 1ULL << in % 64;
	__u8 met = ACCEPTED;
	if (!tree || !((tree->upstream.words[word] | tree->forwarder.words[word]) & bit))
		met = STRAY | nonzero(wanted->words[word] & bit) * CONTESTED;
	if (selects(entry->divert, met, ip, ifindex))
		return DIVERTED;
	notify(entry, met, ip, ifindex);
	if (!tree)
		return NO_ENTRY;
	if (met != ACCEPTED)
		return WRONG_INTERFACE;
	for (__u64 w = 0; w < WORDS && w < words_in_use; w++) {
		__u64 out = tree->upstream.words[w] | (wanted->words[w] & (tree->forwarder.words[w] | tree->one_way));
		fill(to, w, out & (-nonzero(w ^ word) | ~bit)); // never back where it came from
	}
	return more(to) ? 0 : NO_RECEIVERS;
}

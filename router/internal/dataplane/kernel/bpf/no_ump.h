// IPv6 has no UMP option. These stand in for ump.h and upstream.h.

static __always_inline void find_ump(struct __sk_buff *skb, struct packet *p)
{
}

static __always_inline bool send_upstream(struct __sk_buff *skb, const struct packet *p, const struct plan *plan)
{
	count(p, NO_ROOM_FOR_OPTION);
	return true;
}

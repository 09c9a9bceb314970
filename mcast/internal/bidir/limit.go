package bidir

import "net/netip"

// admits reports whether a group, and a source of it unless that is the zero Addr,
// has state already or may be given some.
func (t *tree) admits(group, source netip.Addr) bool {
	g, quota := t.groups[group], &t.env.Quota
	return (g != nil || quota.Groups.Admit(group)) &&
		(!source.IsValid() || g != nil && g.sources[source] != nil || quota.Sources.Admit(source))
}

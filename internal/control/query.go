package control

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// A Query asks for one topic.
type Query struct {
	Topic status.Topic
	// VRF is empty for the default one. The topic vrfs then lists all.
	VRF string
	// Address narrows the topics rpf and rib to one address, which need not be in use.
	Address netip.Addr
	// Groups and Interface, if set, keep only the rows that concern them.
	Groups    netip.Prefix
	Interface string
	// Rates adds those to the topic routes, which takes a second if there is traffic.
	Rates bool
}

// Check refuses what the topic has no use for.
func (q Query) Check() error {
	grouped, linked := protocols.Filters()
	switch {
	case q.Address.IsValid() && !TakesAddress(q.Topic):
		return errors.New("only the topics rpf and rib take an address")
	case q.Groups.IsValid() && !slices.Contains(grouped, q.Topic):
		return fmt.Errorf("the topic %s cannot be narrowed by group; these can: %s", q.Topic, grouped)
	case q.Interface != "" && !slices.Contains(linked, q.Topic):
		return fmt.Errorf("the topic %s cannot be narrowed by interface; these can: %s", q.Topic, linked)
	}
	return nil
}

// TakesAddress reports whether a topic can be narrowed to one.
func TakesAddress(t status.Topic) bool { return t == status.RPF || t == status.RIB }

// parseAddr takes an address of either family in its plain form: with no zone, and IPv4 not written as IPv6.
func parseAddr(text string) (netip.Addr, bool) {
	a, err := netip.ParseAddr(text)
	return a, err == nil && a.Zone() == "" && !a.Is4In6()
}

// notA says that text is not what belongs there, and what to type.
func notA(text, what, advice string) error {
	switch a, _ := netip.ParseAddr(text); {
	case a.Zone() != "":
		advice = fmt.Sprintf("leave out %q", "%"+a.Zone())
	case a.Is4In6():
		advice = "write IPv4 as " + a.Unmap().String()
	}
	return fmt.Errorf("%q is not %s; %s", text, what, advice)
}

// ParseAddress reads one whose reverse path is asked for.
func ParseAddress(text string) (netip.Addr, error) {
	a, ok := parseAddr(text)
	if !ok {
		return netip.Addr{}, notA(text, "an address", "use one such as 10.255.0.1 or 2001:db8::1")
	}
	return a, nil
}

// ParseGroups reads a group, or a range of them.
func ParseGroups(text string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if a, ok := parseAddr(text); ok {
		p, err = a.Prefix(a.BitLen())
	}
	if err != nil || p.Addr().Is4In6() || !p.Masked().Addr().IsMulticast() {
		return netip.Prefix{}, fmt.Errorf("%q is neither a group nor a range of groups, such as 239.1.1.1, 239.0.0.0/8 or ff05::/16", text)
	}
	return p.Masked(), nil
}

// ParseChannel reads a group and a source of its family, which may be "" or "*" for any.
func ParseChannel(groupText, sourceText string) (group, source netip.Addr, err error) {
	group, ok := parseAddr(groupText)
	if !ok || !group.IsMulticast() {
		return group, source, notA(groupText, "a group", "use an address from 224.0.0.0 to 239.255.255.255, or one in ff00::/8")
	}
	if sourceText == "" || sourceText == "*" {
		return group, source, nil
	}
	if source, ok = parseAddr(sourceText); !ok || source.Is6() != group.Is6() || source.IsMulticast() || source.IsUnspecified() {
		return group, source, notA(sourceText, "a source of "+group.String(), "use the sender's "+words.Family(group)+" address")
	}
	return group, source, nil
}

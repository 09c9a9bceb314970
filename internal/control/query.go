package control

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
)

// A Query asks for one topic.
type Query struct {
	Topic status.Topic
	// Address narrows the topic rpf to one address, which need not be in use.
	Address netip.Addr
	// Groups and Interface, if set, keep only the rows that concern them.
	Groups    netip.Prefix
	Interface string
}

// Check refuses what the topic has no use for.
func (q Query) Check() error {
	grouped, linked := protocols.Filters()
	switch {
	case q.Address.IsValid() && q.Topic != status.RPF:
		return errors.New("only the topic rpf takes an address")
	case q.Groups.IsValid() && !slices.Contains(grouped, q.Topic):
		return fmt.Errorf("the topic %s cannot be narrowed by group; these can: %s", q.Topic, grouped)
	case q.Interface != "" && !slices.Contains(linked, q.Topic):
		return fmt.Errorf("the topic %s cannot be narrowed by interface; these can: %s", q.Topic, linked)
	}
	return nil
}

// ParseGroups reads a group, or a range of them.
func ParseGroups(text string) (netip.Prefix, error) {
	whole := text
	if !strings.Contains(text, "/") {
		whole += "/32"
	}
	p, err := netip.ParsePrefix(whole)
	if err != nil || !p.Addr().Is4() || !p.Masked().Addr().IsMulticast() {
		return netip.Prefix{}, fmt.Errorf("%q is neither a group nor a range of groups, such as 239.1.1.1 or 239.0.0.0/8", text)
	}
	return p.Masked(), nil
}

// ParseChannel reads a group and a source, which may be "" or "*" for any.
func ParseChannel(groupText, sourceText string) (group, source netip.Addr, err error) {
	if group, err = netip.ParseAddr(groupText); err != nil || !group.Is4() || !group.IsMulticast() {
		return group, source, fmt.Errorf("%q is not a group; use an address from 224.0.0.0 to 239.255.255.255", groupText)
	}
	if sourceText == "" || sourceText == "*" {
		return group, source, nil
	}
	if source, err = netip.ParseAddr(sourceText); err != nil || !source.Is4() || source.IsMulticast() || source.IsUnspecified() {
		return group, source, fmt.Errorf("%q is not a source; use the sender's IPv4 address", sourceText)
	}
	return group, source, nil
}

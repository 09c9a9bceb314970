package expect

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Defaults and limits of a Send.
const (
	defaultCount = 20
	defaultRate  = 200
	maxCount     = 1_000_000
	maxRate      = 100_000
	maxSources   = 1000
)

// receivers returns the hosts that have asked for any of the stream, and for
// those that have asked only by source, the senders.
func (r *reader) receivers(s Send, group netip.Addr) (hosts []string, only map[string][]string) {
	only = map[string][]string{}
	for _, m := range r.members[group] {
		if m.source != "" && !slices.Contains(s.From, m.source) {
			continue
		}
		if !slices.Contains(hosts, m.host) {
			hosts = append(hosts, m.host)
		}
		if !slices.Contains(r.members[group], member{host: m.host}) {
			only[m.host] = append(only[m.host], m.source)
		}
	}
	return hosts, only
}

func (r *reader) send(at yamlfile.Node) Send {
	m := at.Mapping("from", "group", "to", "count", "rate", "size", "ttl", "sources", "allow", "during", "warm-up", "ping", "wait-for-tree")
	groupItems := items(m.Require("group"))
	var groups []netip.Addr
	for _, item := range groupItems {
		groups = append(groups, routable(item))
	}
	s := Send{
		From:    r.senders(items(m.Require("from")), groups...),
		To:      distinct(m.Get("to").OneOrList(), r.host),
		Count:   setting.Number(m.Get("count"), 1, maxCount, defaultCount),
		Rate:    setting.Number(m.Get("rate"), 1, maxRate, defaultRate),
		Size:    setting.Number(m.Get("size"), traffic.HeaderSize+traffic.MaxName, traffic.MaxSize, traffic.DefaultSize),
		TTL:     setting.Number(m.Get("ttl"), 1, 255, traffic.DefaultTTL),
		Sources: setting.Number(m.Get("sources"), 1, maxSources, 1),
	}
	var listeners []string
	var only map[string][]string
	for i, item := range groupItems {
		group := groups[i]
		hosts, narrowed := r.receivers(s, group)
		switch {
		case i == 0:
			listeners, only = hosts, narrowed
		case slices.Contains(s.Groups, group):
			item.Errorf("%s is listed twice", group)
		case !sameSet(hosts, listeners) || !maps.EqualFunc(narrowed, only, sameSet):
			item.Errorf("%s has other members than %s; send to it in a step of its own", group, s.Groups[0])
		}
		s.Groups = append(s.Groups, group)
	}
	if s.Only = only; !m.Get("to").Exists() {
		s.To = listeners
	}
	if s.Sources > 1 && len(only) > 0 {
		m.Get("sources").Errorf("a join with a source asks for that host's own address alone, so the others could not arrive")
	}
	if len(s.From) > 0 && len(s.Groups) > 0 && groupaddr.IsRoutable(s.Groups[0]) {
		r.needListener(m, s, listeners)
	}
	for _, host := range s.From {
		for _, group := range s.Groups {
			if _, err := Sources(r.lab, host, group, s.Sources); err != nil && group.IsValid() {
				m.Get("sources").Errorf("%v", err)
				break
			}
		}
	}
	if s.Ping, _ = m.Get("ping").Bool(); s.Ping {
		for _, host := range s.To {
			for _, group := range s.Groups {
				if _, err := r.lab.Node(host).Source(group); err != nil && group.IsValid() {
					m.Get("ping").Errorf("%s has no address of the family of %s to answer from; add one under its exec", host, group)
				}
			}
		}
	}
	s.WarmUp, _ = m.Get("warm-up").Duration(time.Second, time.Hour)
	fresh := slices.ContainsFunc(s.Groups, func(group netip.Addr) bool { return r.fresh[group] })
	s.During = r.steps(m.Get("during"), true)
	s.Allow = allowance(m.Get("allow"), s)
	s.Tree = treeWait(m.Get("wait-for-tree"), s, fresh)
	return s
}

func sameSet(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

// needListener refuses a stream that nobody is to hear, unless the file says
// that it means this.
func (r *reader) needListener(m yamlfile.Mapping, s Send, listeners []string) {
	hearsAnother := func(host string) bool { return len(s.From) > 1 || host != s.From[0] }
	switch {
	case slices.ContainsFunc(slices.Concat(s.To, listeners), hearsAnother):
		r.judged = true
	case !m.Get("to").Exists():
		m.Get("group").Errorf("no other host has joined %s; add a join step, or write \"to: []\" if that is meant", s.Groups[0])
	}
}

// Sources returns the n addresses that a host sends to a group from: its own, and the
// ones that follow it.
func Sources(t *topology.Topology, host string, group netip.Addr, n int) ([]netip.Addr, error) {
	_, own := t.Node(host).Attachment(group)
	addresses := []netip.Addr{own.Addr()}
	for next := own.Addr().Next(); len(addresses) < n; next = next.Next() {
		// The network's last address is its broadcast address, or in IPv6 reserved.
		if !own.Contains(next.Next()) {
			return nil, fmt.Errorf("%s has room for %d sources from its address %s on", host, len(addresses), own)
		}
		addresses = append(addresses, next)
	}
	for _, node := range t.Nodes {
		for _, c := range node.Exec {
			if c.Verb == ipcmd.AddAddress && slices.Contains(addresses[1:], c.Prefix.Addr()) {
				return nil, fmt.Errorf("the sources of %s would include %s, which %s has", host, c.Prefix.Addr(), node.Name)
			}
		}
	}
	return addresses, nil
}

func allowance(at yamlfile.Node, s Send) Allowance {
	m := at.Mapping("lost", "duplicates", "reason")
	a := Allowance{
		Lost:       setting.Number(m.Get("lost"), 0, maxCount, 0),
		Duplicates: setting.Number(m.Get("duplicates"), 0, maxCount, 0),
		Reason:     prose(m.Get("reason")),
	}
	if at.IsMapping() && a.Reason == "" {
		at.Errorf("a bound needs its reason; add \"reason:\" and say why these packets cannot arrive exactly once")
	}
	if total := s.Count * s.Sources; len(s.During) == 0 && a.Lost >= total {
		m.Get("lost").Errorf("only %d packets are sent, so this would pass with none delivered", total)
	}
	return a
}

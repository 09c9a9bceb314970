package expect

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

var actionKeys = []string{"join", "leave", "send", "exec", "kill", "stop"}

// Defaults and limits of a Send.
const (
	defaultCount = 20
	defaultRate  = 200
	maxCount     = 1_000_000
	maxRate      = 100_000
	maxSources   = 1000
)

func (r *reader) action(step yamlfile.Mapping, midStream bool) Action {
	key := only(step, actionKeys)
	if key == "" {
		return nil
	}
	at := step.Get(key)
	switch {
	case key == "exec":
		return r.exec(at)
	case key == "kill" || key == "stop":
		return r.end(at, key == "kill")
	case midStream:
		at.Errorf("%s cannot happen during a stream; exec, kill, stop, wait and expect can", key)
		return nil
	case key == "send":
		return r.send(at)
	}
	return r.membership(at, key == "join")
}

// A member has joined a group, for one source or with "" for any.
type member struct{ host, source string }

func (r *reader) membership(at yamlfile.Node, join bool) Action {
	m := at.Mapping("hosts", "group", "source")
	a := Join{Group: group(m), Source: r.host(m.Get("source"))}
	a.Hosts = nodes(items(m.Require("hosts")), func(item yamlfile.Node) string {
		host := r.host(item)
		switch joined := slices.Contains(r.members[a.Group], member{host, a.Source}); {
		case host == "" || !a.Group.IsValid():
		case host == a.Source:
			item.Errorf("%s is the source, and no host hears itself", host)
		case join && joined:
			item.Errorf("%s has already joined %s", host, channel(a.Group, a.Source))
		case !join && !joined:
			item.Errorf("%s has not joined %s", host, channel(a.Group, a.Source))
		}
		return host
	})
	if !join {
		r.members[a.Group] = slices.DeleteFunc(r.members[a.Group], func(old member) bool {
			return old.source == a.Source && slices.Contains(a.Hosts, old.host)
		})
		return Leave(a)
	}
	for _, host := range a.Hosts {
		r.members[a.Group] = append(r.members[a.Group], member{host, a.Source})
	}
	return a
}

// audience returns the hosts that have asked for any of the stream, and for
// those that have asked only by source, the senders.
func (r *reader) audience(s Send) (hosts []string, only map[string][]string) {
	only = map[string][]string{}
	for _, m := range r.members[s.Group] {
		if m.source != "" && !slices.Contains(s.From, m.source) {
			continue
		}
		if !slices.Contains(hosts, m.host) {
			hosts = append(hosts, m.host)
		}
		if !slices.Contains(r.members[s.Group], member{host: m.host}) {
			only[m.host] = append(only[m.host], m.source)
		}
	}
	return hosts, only
}

func (r *reader) send(at yamlfile.Node) Send {
	m := at.Mapping("from", "group", "to", "count", "rate", "size", "sources", "allow", "during")
	s := Send{
		From:    nodes(items(m.Require("from")), r.host),
		Group:   group(m),
		To:      nodes(m.Get("to").OneOrList(), r.host),
		Count:   number(m.Get("count"), 1, maxCount, defaultCount),
		Rate:    number(m.Get("rate"), 1, maxRate, defaultRate),
		Size:    number(m.Get("size"), traffic.HeaderSize+traffic.MaxName, traffic.MaxSize, traffic.DefaultSize),
		Sources: number(m.Get("sources"), 1, maxSources, 1),
	}
	listeners, only := r.audience(s)
	if s.Only = only; !m.Get("to").Exists() {
		s.To = listeners
	}
	if s.Sources > 1 && len(only) > 0 {
		m.Get("sources").Errorf("a join with a source asks for that host's own address alone, so the others could not arrive")
	}
	if len(s.From) > 0 && Routable(s.Group) {
		r.needListener(m, s, listeners)
	}
	for _, host := range s.From {
		if _, err := Sources(r.lab, host, s.Sources); err != nil {
			m.Get("sources").Errorf("%v", err)
		}
	}
	s.During = r.steps(m.Get("during"), true)
	s.Allow = allowance(m.Get("allow"), s)
	return s
}

// needListener refuses a stream that nobody is to hear, unless the file says
// that it means this.
func (r *reader) needListener(m yamlfile.Mapping, s Send, listeners []string) {
	hearsAnother := func(host string) bool { return len(s.From) > 1 || host != s.From[0] }
	switch {
	case slices.ContainsFunc(slices.Concat(s.To, listeners), hearsAnother):
		r.judged = true
	case !m.Get("to").Exists():
		m.Get("group").Errorf("no other host has joined %s; add a join step, or write \"to: []\" if that is meant", s.Group)
	}
}

// Sources returns the n addresses that a host sends from: its own, and the
// ones that follow it.
func Sources(t *topology.Topology, host string, n int) ([]netip.Addr, error) {
	_, own := t.Node(host).Attachment()
	addresses := []netip.Addr{own.Addr()}
	for next := own.Addr().Next(); len(addresses) < n; next = next.Next() {
		// The network's last address is its broadcast address.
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
		Lost:       number(m.Get("lost"), 0, maxCount, 0),
		Duplicates: number(m.Get("duplicates"), 0, maxCount, 0),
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

func (r *reader) end(at yamlfile.Node, kill bool) End {
	e := End{r.router(at), kill}
	r.ended = append(r.ended, e.Router)
	r.faults = append(r.faults, fault{action: e})
	return e
}

func (r *reader) exec(at yamlfile.Node) Exec {
	m := at.Mapping("node", "command")
	command := m.Require("command")
	node := r.lab.ReadNode(m.Require("node"), "a node", topology.Any)
	if node == nil {
		return Exec{}
	}
	c, _ := node.ReadCommand(command)
	e := Exec{node.Name, c}
	r.note(e)
	return e
}

// A fault is a change that no step has undone so far.
type fault struct {
	action Action
	// An Exec undoes another that has the same object and the other direction.
	object string
	adds   bool
}

func (r *reader) note(e Exec) {
	c, f := e.Command, fault{action: e}
	switch {
	case c.Verb == ipcmd.AddAddress || c.Verb == ipcmd.DeleteAddress:
		f.object, f.adds = fmt.Sprintln(e.Node, "address", c.Prefix, c.Device), c.Verb == ipcmd.AddAddress
	case c.Verb == ipcmd.SetOffload:
		f.object, f.adds = fmt.Sprintln(e.Node, "offload", c.Device), c.Offload
	case c.Prefix.IsValid():
		f.object, f.adds = fmt.Sprintln(e.Node, "route", c.Prefix, c.Metric), c.Verb != ipcmd.DeleteRoute
	case c.State != "" && c.MTU == 0 && c.Master == "":
		f.object, f.adds = fmt.Sprintln(e.Node, "link", c.Device), c.State == "up"
	}
	undone := slices.IndexFunc(r.faults, func(old fault) bool {
		return f.object != "" && old.object == f.object && old.adds != f.adds
	})
	if undone >= 0 {
		r.faults = slices.Delete(r.faults, undone, undone+1)
	} else {
		r.faults = append(r.faults, f)
	}
}

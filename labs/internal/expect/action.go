package expect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// requests has the actions that protocols add, by key.
var actionKeys, requests = func() ([]string, map[string]protocol.Request) {
	keys, added := []string{"join", "leave", "send", "exec", "kill", "stop", "replace"}, map[string]protocol.Request{}
	for _, p := range protocols.All {
		if p.Request.Key != "" {
			keys, added[p.Request.Key] = append(keys, p.Request.Key), p.Request
		}
	}
	return keys, added
}()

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
	case key == "replace":
		return r.replace(at)
	case midStream:
		at.Errorf("%s cannot happen during a stream; exec, kill, stop, replace, wait and expect can", key)
		return nil
	case key == "send":
		return r.send(at)
	case key == "join" || key == "leave":
		return r.membership(at, key == "join")
	}
	m := at.Mapping(append([]string{"hosts", "group", "sources"}, requests[key].Keys...)...)
	r.judged = true
	hosts, group := distinct(items(m.Require("hosts")), r.host), group(m)
	return Request{strings.ToUpper(key), hosts, group, r.senders(items(m.Require("sources")), group), requests[key].Read(m)}
}

// A member has joined a group, for one source or with "" for any.
type member struct{ host, source string }

func (r *reader) membership(at yamlfile.Node, join bool) Action {
	m := at.Mapping("hosts", "group", "source")
	a := Join{Group: group(m)}
	a.Source = r.sender(m.Get("source"), a.Group)
	a.Hosts = distinct(items(m.Require("hosts")), func(item yamlfile.Node) string {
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

func (r *reader) end(at yamlfile.Node, kill bool) End {
	e := End{r.router(at), kill}
	r.ended = append(r.ended, e.Router)
	r.faults = append(r.faults, fault{action: e})
	return e
}

func (r *reader) replace(at yamlfile.Node) Replace {
	m := at.Mapping("router", "with")
	a := Replace{r.router(m.Require("router")), r.router(m.Require("with"))}
	switch {
	case a.Router == "" || a.With == "":
	case len(r.lab.Cables(a.Router)) == 0:
		m.Get("router").Errorf("%s has no links to hand over", a.Router)
	case slices.ContainsFunc(r.lab.Node(a.With).Interfaces, r.lab.Node(a.With).IsLabInterface):
		m.Get("with").Errorf("%s has interfaces already; a replacement stands by with none but lo", a.With)
	default:
		r.lab = r.lab.Recabled(a.Router, a.With)
		r.ended = append(r.ended, a.Router)
		r.faults = append(r.faults, fault{action: a})
	}
	return a
}

func (r *reader) exec(at yamlfile.Node) Exec {
	m := at.Mapping("node", "command")
	command := m.Require("command")
	node := r.lab.Node(r.lab.ReadNode(m.Require("node"), "a node", topology.Any))
	if node == nil {
		return Exec{}
	}
	e := Exec{node.Name, node.ReadCommand(command)}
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

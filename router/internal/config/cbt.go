package config

import (
	"cmp"
	"math"
	"time"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

var (
	cbtKeys      = []string{"hello-interval", "holdtime", "rtx-interval", "echo-interval", "bootstrap", "candidate-bsr", "candidate-cores"}
	cbtCoreKeys  = []string{"address", "ranges", "priority", "interval"}
	cbtLinkKeys  = []string{"preference", "join", "prune"}
	cbtJoinKeys  = []string{"core", "group", "source", "unidirectional"}
	cbtPruneKeys = []string{"group", "source"}
)

// cbt is called when the groups have been read.
func (r *reader) cbt(n yamlfile.Node, _ []mcast.Range) mcast.CBT {
	m := n.Mapping(cbtKeys...)
	c := mcast.CBT{CandidateBSR: candidateBSR(m.Get("candidate-bsr")), CandidateCores: r.candidateCores(m.Get("candidate-cores"))}
	readCBTTimers(m, &c)
	var stated bool
	if c.Bootstrap, stated = m.Get("bootstrap").Bool(); stated && !c.Bootstrap && (c.CandidateBSR != nil || c.CandidateCores != nil) {
		m.Get("bootstrap").Errorf("a candidate takes part in the bootstrap; remove this, or the candidacy")
	}
	return c
}

func readCBTTimers(m yamlfile.Mapping, c *mcast.CBT) {
	// No packet carries these. The lower bounds leave the data plane a lease that the router can renew in time.
	const longest = time.Hour
	holdNode := m.Get("holdtime")
	var holdOK bool
	c.HoldTime, holdOK = holdNode.Duration(tenth, longest)
	hold := cmp.Or(c.HoldTime, 3*time.Second)
	for _, timer := range []struct {
		key             string
		value           *time.Duration
		shortest, usual time.Duration
	}{
		{"hello-interval", &c.HelloInterval, 2 * time.Second, time.Minute},
		{"rtx-interval", &c.RtxInterval, time.Second, 5 * time.Second},
		{"echo-interval", &c.EchoInterval, time.Second, time.Minute},
	} {
		n := m.Get(timer.key)
		var ok bool
		switch *timer.value, ok = n.Duration(timer.shortest, longest); {
		case holdNode.Exists() && !holdOK:
		case ok && *timer.value < hold:
			n.Errorf("%s is shorter than holdtime (%s), which an answer may take; shorten that too", yamlfile.Seconds(*timer.value), yamlfile.Seconds(hold))
		case !n.Exists() && timer.usual < hold:
			holdNode.Errorf("%s is longer than %s (%s); lengthen that too", yamlfile.Seconds(hold), timer.key, yamlfile.Seconds(timer.usual))
		}
	}
}

func (r *reader) candidateCores(n yamlfile.Node) (cores []mcast.CandidateRP) {
	for _, item := range n.List() {
		item.Mapping(cbtCoreKeys...) // an RP's, less the mode
	}
	for _, core := range r.candidateRPs(n) {
		core.Mode = ""
		cores = append(cores, core)
	}
	return cores
}

func (r *reader) cbtLink(n yamlfile.Node) (l mcast.CBTLink) {
	m := n.Mapping(cbtLinkKeys...)
	if v, ok := m.Get("preference").Int(1, math.MaxUint8); ok {
		l.Preference = uint8(v)
	}
	seen := firstLines[mcast.CBTBorder]{}
	for _, list := range []struct {
		key  string
		keys []string
	}{{"join", cbtJoinKeys}, {"prune", cbtPruneKeys}} {
		for _, item := range m.Get(list.key).List() {
			fields := item.Mapping(list.keys...)
			b, ok := r.cbtState(fields)
			if ok {
				seen.add(b, item, "a join or prune of the same groups and sources")
			}
			b.Prune = list.key == "prune"
			b.Unidirectional, _ = fields.Get("unidirectional").Bool()
			l.Border = append(l.Border, b)
		}
	}
	return l
}

// cbtState reads (*,G) or (S,G), or for a join (*,Core).
func (r *reader) cbtState(m yamlfile.Mapping) (b mcast.CBTBorder, ok bool) {
	if m.Get("core").Exists() {
		b.Core, ok = unicast(m.Get("core"))
		if m.Get("group").Exists() || m.Get("source").Exists() {
			m.Get("core").Errorf(`stands for all the core's groups and sources; remove it, or "group" and "source"`)
		}
		return b, ok
	}
	group, source := m.Require("group"), m.Get("source")
	if b.Groups, ok = addressOrPrefix(group); ok {
		if ok = checkGroups(group, b.Groups); ok {
			r.checkShared(group, b.Groups)
		}
	}
	if !source.Exists() {
		return b, ok
	}
	sources, sourcesOK := addressOrPrefix(source)
	if b.Sources = sources; sourcesOK && inside(sources, allGroups) {
		source.Errorf("%s holds groups; unicast addresses belong here", sources)
	}
	return b, ok && sourcesOK
}

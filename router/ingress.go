package router

import (
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
)

// followIngress logs what other software has done on the way to the forwarder, and
// returns each port's state by name.
func (r *router) followIngress() map[string]status.Ingress {
	states, err := r.plane.Ingress()
	if err != nil {
		r.limited.Warn("packets that miss the eBPF program are lost", "error", err)
	}
	byName := make(map[string]status.Ingress, len(states))
	for index, now := range states {
		if p := r.ports[index]; p != nil {
			r.logIngress(p.link.Name, p.ingress, now)
			p.ingress, byName[p.link.Name] = now, now
		}
	}
	return byName
}

func (r *router) logIngress(name string, before, now status.Ingress) {
	ahead := strings.Join(now.Ahead, "; ")
	if now.Removals > before.Removals {
		r.events.Warn("something removed the eBPF program; putting it back", "interface", name)
	}
	if now.Error != "" && now.Error != before.Error {
		r.events.Warn("cannot attach the eBPF program; the daemon forwards instead", "interface", name, "error", now.Error)
	}
	if len(now.Ahead) > 0 && !slices.Equal(now.Ahead, before.Ahead) {
		r.events.Info("others get packets before the forwarder, and may drop them", "interface", name, "ahead", ahead)
	}
	if now.Bypassed && !before.Bypassed && now.Hook != "" {
		r.events.Warn("packets bypass the eBPF program; the daemon forwards them, which is slower", "interface", name, "ahead", ahead)
	}
}

func (r *router) withIngress(rows []status.Interface) []status.Interface {
	states := r.followIngress()
	for i, row := range rows {
		rows[i].Ingress = states[row.Name]
	}
	return rows
}

func (r *router) addIngress(x *status.Explanation) {
	states := r.followIngress()
	for i, l := range x.Links {
		x.Links[i].Ingress = states[l.Interface]
	}
	for _, sample := range r.plane.Samples(x.Group) {
		if p := r.ports[sample.Index]; p != nil && (sample.From == x.Source || !x.Source.IsValid()) {
			sample.Interface = p.link.Name
			x.Samples = append(x.Samples, sample.Drop)
		}
	}
}

package router

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"

	"github.com/goccy/go-yaml"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/internal/words"
)

// The control API reaches the router of each VRF through the process, which answers for those that have none.

func (p *process) handlers() control.Handlers {
	return control.Handlers{
		Answer: p.answerSinceCleared, Explain: p.explain, Reload: p.reload, Debug: &p.debug, Top: p.top, Clear: p.clear, Log: p.recent.Lines,
		Subscribe: func(ctx context.Context, name string) (<-chan status.Event, error) {
			v, err := p.find(name)
			if err != nil {
				return nil, err
			}
			return v.feed.Subscribe(ctx), nil
		},
	}
}

// all starts with the default VRF.
func (p *process) all() []listedVRF {
	return append([]listedVRF{{name: vrf.Default, feed: p.main.feed, router: p.main}}, *p.listed.Load()...)
}

// find takes "" for the default VRF too.
func (p *process) find(name string) (listedVRF, error) {
	var names []string
	for _, v := range p.all() {
		if v.name == cmp.Or(name, vrf.Default) {
			return v, nil
		}
		names = append(names, v.name)
	}
	return listedVRF{}, control.NotFound(fmt.Sprintf(`the configuration lists no VRF %q under "vrfs"; the router has %s`, name, words.List(names)))
}

func (p *process) answer(ctx context.Context, q control.Query) (status.Report, error) {
	v, err := p.find(q.VRF)
	switch {
	case err != nil:
		return status.Report{}, err
	case q.Topic == status.VRFs:
		return status.Report{VRFs: p.describe(ctx, q.VRF)}, nil
	case q.Topic == status.Config:
		return p.describeConfig(v.name)
	case v.router == nil:
		return status.Report{}, v.notServed()
	}
	return v.router.answer(ctx, q)
}

func (v listedVRF) notServed() error {
	_, reason := v.state()
	return fmt.Errorf("the VRF %s is not served: %s", v.name, reason)
}

func (p *process) describeConfig(name string) (status.Report, error) {
	if name == vrf.Default {
		name = ""
	}
	now := p.inForce.Load()
	text, err := now.document.InForce(now.config, name)
	if err != nil {
		return status.Report{}, err
	}
	c := &status.Configuration{File: p.options.ConfigFile, Text: string(text)}
	return status.Report{Config: c}, yaml.Unmarshal(text, &c.Settings)
}

// describe lists one VRF, or for "" all.
func (p *process) describe(ctx context.Context, name string) (rows []status.VRF) {
	for _, v := range p.all() {
		if name != "" && v.name != name {
			continue
		}
		row := status.VRF{Name: v.name, Table: v.device.Table}
		if v.router != nil {
			row.Interfaces = v.router.configuredPorts(ctx)
		}
		if row.State, row.Reason = v.state(); v.router == p.main {
			row.Table = status.MainTable
		}
		rows = append(rows, row)
	}
	return rows
}

func (p *process) explain(ctx context.Context, name string, group, source netip.Addr) (x status.Explanation, err error) {
	v, err := p.find(name)
	if err != nil {
		return x, err
	}
	if v.router == nil {
		return explain.UnservedVRF(p.describe(ctx, v.name)[0], group, source), nil
	}
	if x, err = v.router.explain(ctx, group, source); err != nil {
		return x, err
	}
	facts, err := v.router.inspectVRF(ctx, &x)
	for _, other := range *p.listed.Load() {
		facts.Listed = append(facts.Listed, other.name)
	}
	explain.AddVRF(&x, facts)
	return x, err
}

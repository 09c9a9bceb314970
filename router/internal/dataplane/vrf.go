package dataplane

import "github.com/phloem-router/phloem/internal/vrf"

func (r *relay) SetVRF(v vrf.VRF) {
	r.tooBig.mu.Lock()
	defer r.tooBig.mu.Unlock()
	r.tooBig.vrf = v
}

func (p *ebpfPlane) SetVRF(v vrf.VRF) {
	p.relay.SetVRF(v)
	p.fast.SetVRF(v.Device)
}

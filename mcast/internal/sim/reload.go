package sim

import "github.com/phloem-router/phloem/mcast"

// Reload gives a running router the configuration and the settings that it would
// get if it started now.
func (r *Router) Reload() {
	config := mcast.Config{Ranges: r.net.Ranges, Sparse: r.net.Sparse}
	if r.Configure != nil {
		r.Configure(&config)
	}
	r.handle(func(e *mcast.Engine) {
		must(e.Reconfigure(config))
		for _, p := range r.Ports {
			if !p.Link.down {
				p.attach(e)
			}
		}
	})
}

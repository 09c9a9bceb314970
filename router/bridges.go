package router

import "github.com/phloem-router/phloem/router/internal/links"

// hearBridge has a bridge that snoops pass every group up. By default it does so only while this router is
// the querier, and some kernels, such as 6.12, take no notice of all-multicast mode.
func (p *port) hearBridge() error {
	if !p.link.Bridge {
		return nil
	}
	before, err := links.SetRouterMode(p.link.Index, links.AlwaysRouter)
	if before != links.AlwaysRouter {
		p.routerMode = &before
	}
	return err
}

func (p *port) restoreBridge() (err error) {
	if p.routerMode != nil {
		_, err = links.SetRouterMode(p.link.Index, *p.routerMode)
	}
	return err
}

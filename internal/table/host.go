package table

import (
	"fmt"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// HostHeader names the columns of HostCells after the first, which has the interface.
const HostHeader = "STATE REPORTS QUERIER LAST-QUERY GROUPS"

// HostCells describes a link on which the router acts as a host.
func HostCells(l status.HostLink) []any {
	if !l.Up {
		return []any{l.Interface, "down", nil, l.Querier, l.LastQuery, l.Groups}
	}
	return []any{l.Interface, "up", fmt.Sprintf("%sv%d", words.Membership(l.Address), l.Version), l.Querier, l.LastQuery, l.Groups}
}

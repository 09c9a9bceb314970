package yamlfile_test

import (
	"fmt"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

func Example() {
	file, err := yamlfile.Parse("hosts.yml", []byte(`
hosts:
  h1: {role: Sender, groups: 239.1.1.1}
  h2: {role: receivr, groups: [239.1.1.1, 239.1.1.2]}
  h3: {role: receiver, group: 239.1.1.3}
`))
	if err != nil {
		fmt.Println(err)
		return
	}
	for _, host := range file.Root().Mapping("hosts").Require("hosts").Entries() {
		m := host.Value.Mapping("role", "groups")
		role, ok := m.Require("role").Choice("a role", "sender", "receiver")
		if !ok {
			continue
		}
		for _, item := range m.Require("groups").OneOrList() {
			if group, ok := item.Addr(); ok {
				fmt.Println(host.Name, role, group)
			}
		}
	}
	fmt.Println(file.Err())
	// Output:
	// h1 sender 239.1.1.1
	// hosts.yml:4:14: hosts.h2.role: "receivr" is not a role; did you mean "receiver"?
	// hosts.yml:5:24: hosts.h3: unknown key "group"; did you mean "groups"?
}

# FRR plays a vendor's router: the check may not ask it anything. The hosts are on the management network.
name: opaque

topology:
  defaults:
    kind: linux
    image: phloem-host
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    rp: {image: phloem, network-mode: none, binds: ["rp.yml:/etc/phloem/phloem.yml:ro"]}
    vendor:
      image: phloem-frr
      network-mode: none
      labels: {phloem.role: opaque}
      binds: ["vendor.conf:/etc/frr/frr.conf:ro"]
    h1:
      exec: [ip address add 10.1.0.10/24 dev eth1, ip route add 10.0.0.0/8 via 10.1.0.1]
    h2:
      exec: [ip address add 10.2.0.10/24 dev eth1, ip route add 10.0.0.0/8 via 10.2.0.1]

  links:
    - endpoints: ["rp:eth1", "vendor:e1-1"]
    - endpoints: ["rp:eth2", "h1:eth1"]
    - endpoints: ["vendor:e1-2", "h2:eth1"]

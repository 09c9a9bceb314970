summary: The eight cases of old and new routers in IPv6, with FRR's pim6d as the old one
roles: [rp, middle, dr]
cases:
  - {name: 1, lab: interop6-1}
  - {name: 2, lab: interop6-2}
  - {name: 3, lab: interop6-3}
  - {name: 4, lab: interop6-4}
  - {name: 5, lab: interop6-5}
  - {name: 6, lab: interop6-6}
  - {name: 7, lab: interop6-7}
  - {name: 8, lab: interop6-8}

# An invented online shop. Times are in seconds.
version: 1

sources:
  shoppers: {model: shop-arrivals.json}  # 40 requests a second, in bursts
  reports: {rate: 4, scv: 0.25}          # regular queries from the back office

stations:
  gateway: {mean: 0.0125, scv: 0.25}
  search: {mean: 0.032, scv: 2}
  catalogue: {mean: 0.036, scv: 0.5}
  database: {mean: 0.022, scv: 1}
  payment: {mean: 0.08, scv: 3}

routing:                                 # whoever is not routed leaves
  shoppers: gateway
  reports: database
  gateway: {search: 0.5, catalogue: 0.45}
  search: {database: 0.8}
  catalogue: {database: 1}
  database: {payment: 0.15}
  payment: {payment: 0.1}                # one payment in ten is tried again

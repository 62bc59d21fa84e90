"""The HTTP API and the page.

The API is a gateway: each route turns its request into a gRPC message, and hands that to the handler
which gRPC would have run. So both have the same answers, roles, limits, threads and metrics.

server      runs uvicorn on a thread
app         the routes that a server's services allow
gateway     makes a call for a request, and turns a refusal into a response
queries     the routes of an aggregator
rows        the route of a worker
guards      what keeps other sites' pages out
openapi     describes the routes
assets      serves the files in page/, and the chart library
"""

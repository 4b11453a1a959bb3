openapi: 3.1.0
info:
  title: TRANS-Net
  version: "1"
  description: The HTTP API of one node. docs/reference/http.md explains it. A test holds this file to the routes, their parameters and the fields below.
servers:
  - url: http://127.0.0.1:4710
security: [{}, {token: []}]
paths:
  /v1/keys/{key}:
    get:
      summary: Read a key
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/partial"
        - $ref: "#/components/parameters/stale"
        - $ref: "#/components/parameters/json"
        - $ref: "#/components/parameters/path_key"
      responses: {"200": {$ref: "#/components/responses/Value"}, default: {$ref: "#/components/responses/Error"}}
    put:
      summary: Store a value or a point
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/ttl"
        - $ref: "#/components/parameters/min_copies"
        - $ref: "#/components/parameters/at"
        - $ref: "#/components/parameters/path_key"
        - $ref: "#/components/parameters/If-Match"
        - $ref: "#/components/parameters/If-None-Match"
      requestBody: {$ref: "#/components/requestBodies/Value"}
      responses: {"200": {$ref: "#/components/responses/Ack"}, default: {$ref: "#/components/responses/Error"}}
    delete:
      summary: Delete a key
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/min_copies"
        - $ref: "#/components/parameters/path_key"
        - $ref: "#/components/parameters/If-Match"
      responses: {"200": {$ref: "#/components/responses/Ack"}, default: {$ref: "#/components/responses/Error"}}
  /v1/keys:
    get:
      summary: Read a key
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/partial"
        - $ref: "#/components/parameters/stale"
        - $ref: "#/components/parameters/json"
        - $ref: "#/components/parameters/key"
      responses: {"200": {$ref: "#/components/responses/Value"}, default: {$ref: "#/components/responses/Error"}}
    put:
      summary: Store a value or a point
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/ttl"
        - $ref: "#/components/parameters/min_copies"
        - $ref: "#/components/parameters/at"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/If-Match"
        - $ref: "#/components/parameters/If-None-Match"
      requestBody: {$ref: "#/components/requestBodies/Value"}
      responses: {"200": {$ref: "#/components/responses/Ack"}, default: {$ref: "#/components/responses/Error"}}
    delete:
      summary: Delete a key
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/min_copies"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/If-Match"
      responses: {"200": {$ref: "#/components/responses/Ack"}, default: {$ref: "#/components/responses/Error"}}
  /v1/touch:
    post:
      summary: Renew a key's expiry
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/ttl"
        - $ref: "#/components/parameters/min_copies"
        - $ref: "#/components/parameters/If-Match"
      responses: {"200": {$ref: "#/components/responses/Ack"}, default: {$ref: "#/components/responses/Error"}}
  /v1/records:
    post:
      summary: Store a batch
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/ttl"
        - $ref: "#/components/parameters/min_copies"
      requestBody: {$ref: "#/components/requestBodies/Records"}
      responses: {"200": {$ref: "#/components/responses/Ack"}, default: {$ref: "#/components/responses/Error"}}
  /v1/import:
    post:
      summary: Import a file
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/import_key"
        - $ref: "#/components/parameters/point"
        - $ref: "#/components/parameters/key_separator"
        - $ref: "#/components/parameters/row_keys"
        - $ref: "#/components/parameters/geo"
        - $ref: "#/components/parameters/skip_bad_rows"
        - $ref: "#/components/parameters/repeated"
        - $ref: "#/components/parameters/overwrite"
        - $ref: "#/components/parameters/fragment"
        - $ref: "#/components/parameters/as"
        - $ref: "#/components/parameters/format"
        - $ref: "#/components/parameters/encoding"
        - $ref: "#/components/parameters/delimiter"
        - $ref: "#/components/parameters/quote"
        - $ref: "#/components/parameters/header"
        - $ref: "#/components/parameters/no_header"
        - $ref: "#/components/parameters/rows"
        - $ref: "#/components/parameters/decimal"
        - $ref: "#/components/parameters/ttl"
        - $ref: "#/components/parameters/min_copies"
      requestBody: {$ref: "#/components/requestBodies/File"}
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
  /v1/range:
    get:
      summary: List a span
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/partial"
        - $ref: "#/components/parameters/stale"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/keys_only"
        - $ref: "#/components/parameters/count_only"
        - $ref: "#/components/parameters/where"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/reverse"
      responses: {"200": {$ref: "#/components/responses/Records"}, default: {$ref: "#/components/responses/Error"}}
    delete:
      summary: Delete a span
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/min_copies"
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
  /v1/box:
    get:
      summary: List the points of an area
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/partial"
        - $ref: "#/components/parameters/stale"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/keys_only"
        - $ref: "#/components/parameters/count_only"
        - $ref: "#/components/parameters/where"
        - $ref: "#/components/parameters/min"
        - $ref: "#/components/parameters/max"
        - $ref: "#/components/parameters/at"
        - $ref: "#/components/parameters/radius"
        - $ref: "#/components/parameters/polygon"
      responses: {"200": {$ref: "#/components/responses/Records"}, default: {$ref: "#/components/responses/Error"}}
    post:
      summary: The same, with polygons as the body
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/partial"
        - $ref: "#/components/parameters/stale"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/keys_only"
        - $ref: "#/components/parameters/count_only"
        - $ref: "#/components/parameters/where"
        - $ref: "#/components/parameters/min"
        - $ref: "#/components/parameters/max"
        - $ref: "#/components/parameters/at"
        - $ref: "#/components/parameters/radius"
        - $ref: "#/components/parameters/polygon"
      requestBody: {$ref: "#/components/requestBodies/GeoJSON"}
      responses: {"200": {$ref: "#/components/responses/Records"}, default: {$ref: "#/components/responses/Error"}}
  /v1/near:
    get:
      summary: List the nearest points
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/partial"
        - $ref: "#/components/parameters/stale"
        - $ref: "#/components/parameters/at"
        - $ref: "#/components/parameters/k"
        - $ref: "#/components/parameters/radius"
        - $ref: "#/components/parameters/keys_only"
        - $ref: "#/components/parameters/where"
      responses: {"200": {$ref: "#/components/responses/Records"}, default: {$ref: "#/components/responses/Error"}}
  /v1/watch:
    get:
      summary: Follow a key, a span or an area
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/where"
        - $ref: "#/components/parameters/min"
        - $ref: "#/components/parameters/max"
        - $ref: "#/components/parameters/at"
        - $ref: "#/components/parameters/radius"
        - $ref: "#/components/parameters/polygon"
      responses: {"200": {$ref: "#/components/responses/Events"}, default: {$ref: "#/components/responses/Error"}}
    post:
      summary: The same, with polygons as the body
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/where"
        - $ref: "#/components/parameters/min"
        - $ref: "#/components/parameters/max"
        - $ref: "#/components/parameters/at"
        - $ref: "#/components/parameters/radius"
        - $ref: "#/components/parameters/polygon"
      requestBody: {$ref: "#/components/requestBodies/GeoJSON"}
      responses: {"200": {$ref: "#/components/responses/Events"}, default: {$ref: "#/components/responses/Error"}}
  /v1/export:
    get:
      summary: Export one moment of a collection, or of all
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/partial"
        - $ref: "#/components/parameters/stale"
        - $ref: "#/components/parameters/set_aside"
        - $ref: "#/components/parameters/all"
      responses: {"200": {$ref: "#/components/responses/Records"}, default: {$ref: "#/components/responses/Error"}}
  /v1/conflicts:
    get:
      summary: List the writes that lost on this node
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/all"
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/set-aside:
    delete:
      summary: Discard what this node has set aside
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/all"
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
  /v1/collections:
    get:
      summary: List the collections
      parameters:
        - $ref: "#/components/parameters/partial"
        - $ref: "#/components/parameters/stale"
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/collection:
    get:
      summary: Describe a collection
      parameters:
        - $ref: "#/components/parameters/collection"
      responses: {"200": {$ref: "#/components/responses/Collection"}, default: {$ref: "#/components/responses/Error"}}
    put:
      summary: Create a collection
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/If-Match"
        - $ref: "#/components/parameters/If-None-Match"
      requestBody: {$ref: "#/components/requestBodies/Schema"}
      responses: {"200": {$ref: "#/components/responses/Collection"}, default: {$ref: "#/components/responses/Error"}}
    delete:
      summary: Drop a collection
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/yes"
        - $ref: "#/components/parameters/min_copies"
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
  /v1/dropped:
    get:
      summary: Give the schema last dropped under a name
      parameters:
        - $ref: "#/components/parameters/collection"
      responses: {"200": {$ref: "#/components/responses/Collection"}, default: {$ref: "#/components/responses/Error"}}
  /v1/loads:
    get:
      summary: Say what each node holds of a collection
      parameters:
        - $ref: "#/components/parameters/collection"
      responses: {"200": {$ref: "#/components/responses/Collection"}, default: {$ref: "#/components/responses/Error"}}
  /v1/sample:
    get:
      summary: List points spread evenly over a collection
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/limit"
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/rebalance:
    post:
      summary: Even a collection out
      parameters:
        - $ref: "#/components/parameters/collection"
      responses: {"200": {$ref: "#/components/responses/Collection"}, default: {$ref: "#/components/responses/Error"}}
  /v1/status:
    get:
      summary: Describe the node
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
  /v1/peers:
    get:
      summary: List its links
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/ring:
    get:
      summary: List the members
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/lookup:
    get:
      summary: Route to a key
      parameters:
        - $ref: "#/components/parameters/collection"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/routing"
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
  /v1/doctor:
    get:
      summary: Run the node's checks
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/losses:
    get:
      summary: List what has no majority
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/accept-loss:
    post:
      summary: Serve what is left of that
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/identify:
    post:
      summary: Give the network an identity
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
  /v1/leave:
    post:
      summary: Hand the data over and stop
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
  /v1/grants:
    get:
      summary: List the grants
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/waiting:
    get:
      summary: List the peers that wait to be admitted
      parameters:
        - $ref: "#/components/parameters/peer"
      responses: {"200": {$ref: "#/components/responses/Lines"}, default: {$ref: "#/components/responses/Error"}}
  /v1/orders:
    post:
      summary: Publish what an authority has signed
      parameters:
        - $ref: "#/components/parameters/force"
      requestBody: {$ref: "#/components/requestBodies/File"}
      responses: {"200": {$ref: "#/components/responses/Object"}, default: {$ref: "#/components/responses/Error"}}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    collection: {name: collection, in: query, schema: {type: string, default: default}, description: "The collection's name"}
    key: {name: key, in: query, schema: {type: string}, description: A key}
    ttl: {name: ttl, in: query, schema: {type: string, examples: ["90s", "7d"]}, description: Expire after this long}
    min_copies: {name: min_copies, in: query, schema: {type: integer, minimum: 1, maximum: 7}, description: "Wait for so many copies, or refuse the write"}
    at: {name: at, in: query, schema: {type: string, examples: ["37.77,-122.42"]}, description: "A point, or the centre of a search or a circle"}
    partial: {name: partial, in: query, schema: {type: boolean}, description: Return what can be reached}
    stale: {name: stale, in: query, schema: {type: boolean}, description: "Answer from the nearest copy, which may be old"}
    json: {name: json, in: query, schema: {type: boolean}, description: Answer with a stream of one record}
    from: {name: from, in: query, schema: {type: string}, description: The least key}
    to: {name: to, in: query, schema: {type: string}, description: "The end of the span, which is not included"}
    prefix: {name: prefix, in: query, schema: {type: string}, description: What every key starts with}
    reverse: {name: reverse, in: query, schema: {type: boolean}, description: List from the end}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 0}, description: Stop after so many}
    keys_only: {name: keys_only, in: query, schema: {type: boolean}, description: Leave the values out}
    count_only: {name: count_only, in: query, schema: {type: boolean}, description: Send only the last line}
    where: {name: where, in: query, schema: {type: array, items: {type: string}, maxItems: 16}, description: "Conditions on a JSON value, each FIELD OP VALUE"}
    min: {name: min, in: query, schema: {type: string}, description: "The low corner of a box, with * for an open side"}
    max: {name: max, in: query, schema: {type: string}, description: Its high corner}
    radius: {name: radius, in: query, schema: {type: number, minimum: 0}, description: "In kilometres, in a geographic collection"}
    polygon: {name: polygon, in: query, schema: {type: string}, description: "A GeoJSON Polygon or MultiPolygon, bare or as features"}
    k: {name: k, in: query, schema: {type: integer, minimum: 1, maximum: 10000}, description: How many of the nearest}
    all: {name: all, in: query, schema: {type: boolean}, description: Every collection}
    set_aside: {name: set_aside, in: query, schema: {type: boolean}, description: What this node has taken out of service}
    "yes": {name: "yes", in: query, schema: {type: boolean}, description: Confirms the drop}
    routing: {name: routing, in: query, schema: {type: string, enum: [hybrid, greedy, heuristic]}, description: The routing rule}
    peer: {name: peer, in: query, schema: {type: string}, description: "Find this peer, or fail"}
    force: {name: force, in: query, schema: {type: boolean}, description: Revoke a member even if keys could lose their majority}
    import_key: {name: key, in: query, schema: {type: array, items: {type: string}}, description: The columns of the key}
    point: {name: point, in: query, schema: {type: array, items: {type: string}}, description: The columns of the point}
    key_separator: {name: key_separator, in: query, schema: {type: string}, description: What joins the parts of a key}
    row_keys: {name: row_keys, in: query, schema: {type: boolean}, description: Number the rows}
    geo: {name: geo, in: query, schema: {type: boolean}, description: The point is latitude and longitude}
    skip_bad_rows: {name: skip_bad_rows, in: query, schema: {type: boolean}, description: Pass over rows that cannot be stored}
    repeated: {name: repeated, in: query, schema: {type: string, enum: [first, last]}, description: Which of the rows with one key to keep}
    overwrite: {name: overwrite, in: query, schema: {type: boolean}, description: Change values that are there}
    fragment: {name: fragment, in: query, schema: {type: boolean}, description: The file is a part of an export}
    as: {name: as, in: query, schema: {type: string}, description: Restore under this name}
    format: {name: format, in: query, schema: {type: string}, description: "The file's format"}
    encoding: {name: encoding, in: query, schema: {type: string}, description: Its text encoding}
    delimiter: {name: delimiter, in: query, schema: {type: string}, description: What stands between cells}
    quote: {name: quote, in: query, schema: {type: string}, description: What quotes a cell}
    header: {name: header, in: query, schema: {type: boolean}, description: The first row names the columns}
    no_header: {name: no_header, in: query, schema: {type: boolean}, description: The first row is data}
    rows: {name: rows, in: query, schema: {type: string}, description: Where the rows are in a JSON file}
    decimal: {name: decimal, in: query, schema: {type: string}, description: The decimal mark}
    path_key: {name: key, in: path, required: true, schema: {type: string}}
    If-Match: {name: If-Match, in: header, schema: {type: string}, description: Only if the key has this version}
    If-None-Match: {name: If-None-Match, in: header, schema: {type: string, const: "*"}, description: Only if it is absent}
  requestBodies:
    Value: {content: {application/octet-stream: {}}}
    File: {required: true, content: {"*/*": {}}}
    GeoJSON: {required: true, content: {application/geo+json: {schema: {type: object}}}}
    Records: {required: true, content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/Record"}}}}
    Schema: {content: {application/json: {schema: {$ref: "#/components/schemas/Schema"}}}}
  responses:
    Value:
      description: The value, with its version as the ETag
      content: {application/octet-stream: {}, application/x-ndjson: {schema: {anyOf: [{$ref: "#/components/schemas/Record"}, {$ref: "#/components/schemas/End"}]}}}
    Ack: {description: The write is on a majority, content: {application/json: {schema: {$ref: "#/components/schemas/Ack"}}}}
    Collection: {description: The collection, content: {application/json: {schema: {$ref: "#/components/schemas/Schema"}}}}
    Object: {description: An object with the fields that docs/reference/http.md lists, content: {application/json: {schema: {type: object}}}}
    Lines:
      description: A line for each item, with the fields that docs/reference/http.md lists, and then an End
      content: {application/x-ndjson: {schema: {anyOf: [{type: object}, {$ref: "#/components/schemas/End"}]}}}
    Records:
      description: A line for each record, and then an End
      content: {application/x-ndjson: {schema: {anyOf: [{$ref: "#/components/schemas/Record"}, {$ref: "#/components/schemas/End"}]}}}
    Events:
      description: A line, or a server-sent message, for each event. An End comes only with an error
      content:
        application/x-ndjson: {schema: {anyOf: [{$ref: "#/components/schemas/Event"}, {$ref: "#/components/schemas/End"}]}}
        text/event-stream: {schema: {anyOf: [{$ref: "#/components/schemas/Event"}, {$ref: "#/components/schemas/End"}]}}
    Error: {description: A failure, content: {application/json: {schema: {$ref: "#/components/schemas/End"}}}}
  schemas:
    Record:
      type: object
      properties:
        key: {type: string}
        key_base64: {type: string, contentEncoding: "base64"}
        value: {type: string}
        value_base64: {type: string, contentEncoding: "base64"}
        point: {type: array, items: {type: number}}
        distance: {type: number}
        expires: {type: string, format: date-time}
        version: {type: string}
        writer: {type: string}
        transnet_export: {type: integer}
        collections: {type: integer}
        collection: {type: string}
        schema: {$ref: "#/components/schemas/Schema"}
    Schema:
      type: object
      properties:
        placement: {type: string, enum: [balanced, ring]}
        scheme: {type: string, enum: [a, b]}
        keys_per_permutation: {type: integer}
        dims: {type: integer}
        geo: {type: boolean}
        bounds: {type: array, items: {type: array, items: {type: number}}}
        strict: {type: boolean}
        available: {type: boolean}
        owned: {type: boolean}
        copies: {type: integer}
        integer_keys: {type: boolean}
    Ack:
      type: object
      properties:
        records: {type: integer}
        copies: {type: integer}
        version: {type: string}
        created: {$ref: "#/components/schemas/Schema"}
    End:
      type: object
      properties:
        complete: {type: boolean}
        count: {type: integer}
        stale: {type: boolean}
        transnet_export: {type: integer}
        hops: {type: integer}
        visited: {type: array, items: {type: string}}
        error: {type: string}
        code: {type: string}
        uncertain: {type: boolean}
    Event:
      allOf: [{$ref: "#/components/schemas/Record"}]
      required: [event]
      properties:
        event: {type: string, enum: [put, delete, synced, stale, resync]}

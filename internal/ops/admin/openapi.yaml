openapi: 3.0.3
info:
  title: Mayday
  version: "1"
  description: The admin interface of one node. Later releases may add fields, and remove none.
security: [{token: []}]
paths:
  /healthz:
    get:
      summary: Liveness, with the current faults
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
  /readyz:
    get:
      summary: Readiness, which only a drain ends
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
        "503": {$ref: "#/components/responses/Health"}
  /metrics:
    get:
      summary: Metrics for Prometheus
      security: []
      responses:
        "200": {description: The metrics, content: {text/plain: {schema: {type: string}}}}
  /api/v1/calls:
    get:
      summary: The calls in progress
      description: Those of the E-CSCF. A node without one lists its P-CSCF's answered emergency calls, by their identifiers alone.
      responses:
        "200":
          description: The calls, the E-CSCF's oldest first
          content:
            application/json:
              schema: {type: object, required: [calls], properties: {calls: {type: array, items: {$ref: "#/components/schemas/Call"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/calls/{id}/release:
    post:
      summary: End one of the E-CSCF's calls towards both sides
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        "204": {description: It is released}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/records:
    get:
      summary: Call records, the latest first
      parameters:
        - {name: q, in: query, schema: {type: string}, description: "A part of the caller's number or URI or of what was dialled; or a whole Call-ID, icid or record id"}
        - {name: call, in: query, schema: {type: string}, description: "A record id or a Call-ID, and nothing that only holds it"}
        - {name: before, in: query, schema: {type: string}, description: The id of the last record of the page before}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200":
          description: The records
          content:
            application/json:
              schema: {type: object, required: [records], properties: {records: {type: array, items: {$ref: "#/components/schemas/Record"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/registrations:
    get:
      summary: The P-CSCF's registrations, in no order
      parameters:
        - {name: q, in: query, schema: {type: string}, description: A part of an identity or of the phone's address}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200":
          description: How many match, and up to limit of them
          content:
            application/json:
              schema:
                type: object
                required: [count, registrations]
                properties:
                  count: {type: integer}
                  registrations: {type: array, items: {$ref: "#/components/schemas/Registration"}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/peers:
    get:
      summary: The next hops that are probed, the policy functions, and the latest result of each test call
      responses:
        "200":
          description: Their states
          content:
            application/json:
              schema:
                type: object
                required: [peers, test_calls]
                properties:
                  peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}
                  test_calls: {type: array, items: {$ref: "#/components/schemas/TestCall"}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/areas:
    get:
      summary: The service areas, simplified for drawing
      responses:
        "200":
          description: A FeatureCollection with the properties name, service and psap. Where areas overlap, the earlier wins.
          content: {application/geo+json: {schema: {type: object}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/explain:
    post:
      summary: Say where a call would go under the running configuration, and send nothing
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                message: {type: string, description: "A SIP request, as text. In its place, number, cell and position describe one."}
                number: {type: string, example: "112"}
                cell: {type: string, example: 232-01-1-107216}
                position: {type: string, example: "48.2085,16.3731"}
                caller: {type: string, enum: [unregistered, emergency, registered], default: unregistered}
                home: {type: string, description: A registered caller's home domain}
                at: {type: string, enum: [pcscf, ecscf, lrf], description: The role at which the request arrives}
      responses:
        "200": {description: The answer, content: {application/json: {schema: {$ref: "#/components/schemas/Explanation"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/reload:
    post:
      summary: Reload the configuration, as SIGHUP does. A bad file gets 422 and changes nothing.
      responses:
        "200":
          description: It is reloaded, but for the keys that are listed
          content:
            application/json:
              schema: {type: object, required: [need_restart], properties: {need_restart: {type: array, items: {type: string}}}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
  responses:
    Error:
      description: What is wrong. A missing or wrong token gets 401.
      content: {application/json: {schema: {type: object, required: [error], properties: {error: {type: string}}}}}
    Health:
      description: How the node is doing
      content:
        application/json:
          schema:
            type: object
            required: [ready, faults]
            properties:
              ready: {type: boolean}
              faults: {type: object, additionalProperties: {type: string}, description: "By part: state, records, reload or admin"}
  schemas:
    Call:
      type: object
      required: [id, call_id, state, icid]
      properties:
        id: {type: string}
        call_id: {type: string}
        service: {type: string}
        started: {type: string, format: date-time}
        state: {type: string, enum: [early, confirmed]}
        psap: {type: string}
        icid: {type: string}
        access_network_charging_info: {type: string}
    Record:
      type: object
      required: [id, time, call_id, from, method, service, roles, reasons, outcome, ms]
      properties:
        id: {type: string}
        time: {type: string, format: date-time}
        call_id: {type: string}
        icid: {type: string}
        from: {type: string}
        asserted: {type: array, items: {type: string}}
        dialled: {type: string}
        method: {type: string}
        service: {type: string}
        test: {type: boolean}
        roles: {type: array, items: {type: string}}
        location: {$ref: "#/components/schemas/Location"}
        reasons: {type: array, items: {$ref: "#/components/schemas/Reason"}}
        faults: {type: array, items: {type: string}}
        attempts: {type: array, items: {$ref: "#/components/schemas/Attempt"}}
        failed_over: {type: boolean, description: A role had to pass over its first next hop or LRF}
        outcome: {type: string, enum: [answered, failed, cancelled, refused, redirected, ignored]}
        status: {type: integer}
        psap: {type: string}
        setup_ms: {type: number}
        ms: {type: number}
    Attempt:
      type: object
      required: [role, target, result, start_ms, ms]
      properties:
        role: {type: string}
        target: {type: string}
        address: {type: string}
        to_role: {type: string}
        result: {type: string}
        status: {type: integer}
        start_ms: {type: number}
        rang_ms: {type: number}
        ms: {type: number}
    Location:
      type: object
      required: [source]
      properties:
        source: {type: string, enum: [position, civic, cell, cell_position, access_point, line, lost, lrf, service, default]}
        lat: {type: number}
        lon: {type: number}
        cell: {type: string}
        area: {type: string}
    Reason:
      type: object
      required: [role, clause, text]
      properties:
        role: {type: string}
        clause: {type: string}
        text: {type: string}
    Registration:
      type: object
      required: [identities, emergency, home, address, transport, ipsec, expires]
      properties:
        identities: {type: array, items: {type: string}}
        emergency: {type: boolean}
        home: {type: string}
        address: {type: string}
        transport: {type: string}
        ipsec: {type: boolean}
        expires: {type: string, format: date-time}
    Peer:
      type: object
      required: [role, name, address, state]
      properties:
        role: {type: string}
        name: {type: string}
        address: {type: string}
        state: {type: string, enum: [up, down, unknown]}
    TestCall:
      type: object
      required: [name, time, ok, call_id]
      properties:
        name: {type: string}
        time: {type: string, format: date-time}
        ok: {type: boolean}
        status: {type: integer}
        call_id: {type: string}
    Explanation:
      type: object
      required: [call_id, outcome, reasons, psaps]
      properties:
        call_id: {type: string}
        outcome: {type: string, enum: [forwarded, ordinary, redirected, refused, ignored]}
        status: {type: integer}
        service: {type: string}
        location: {$ref: "#/components/schemas/Location"}
        reasons: {type: array, items: {$ref: "#/components/schemas/Reason"}}
        psaps:
          type: array
          items: {type: object, required: [uri], properties: {uri: {type: string}, via: {type: string}}}
        next_hop: {type: string}
        message: {type: string, description: "The request as it would leave, or else the response that its sender would get"}
        notes: {type: array, items: {type: string}, description: Where a live call could differ}

local rssp = Proto("rssp1", WORDS.rssp)
local ci = Proto("cbtc_ci", WORDS.ci)

local FRAMES = {[0x80] = WORDS.rsd_1, [0x81] = WORDS.rsd_2, [0x90] = "SSE", [0x91] = "SSR"}

local function filled(template, facts) return (template:gsub("{(%w+)}", facts)) end

local r = {
  role = ProtoField.uint8("rssp1.role", WORDS.role, base.HEX, ROLES),
  type = ProtoField.uint8("rssp1.type", WORDS.type, base.HEX, FRAMES),
  source = ProtoField.uint16("rssp1.source", WORDS.source_address, base.HEX),
  target = ProtoField.uint16("rssp1.target", WORDS.target_address, base.HEX),
  counter = ProtoField.uint32("rssp1.counter", WORDS.counter),
  length = ProtoField.uint16("rssp1.length", WORDS.rsd_length),
  asked = ProtoField.uint32("rssp1.asked", WORDS.asked),
  data = ProtoField.bytes("rssp1.data", WORDS.user_data),
  crc = ProtoField.uint16("rssp1.crc", "CRC-16", base.HEX),
  crc_ok = ProtoField.bool("rssp1.crc_ok", WORDS.crc_ok),
}
for name, label in pairs({code = WORDS.code, enquiry = WORDS.enquiry, answer = WORDS.answer}) do
  for lane = 1, 2 do
    r[name .. lane] = ProtoField.uint32("rssp1." .. name .. lane,
      filled(WORDS.lane, {name = label, lane = lane}), base.HEX)
  end
end
rssp.fields = r

local HEADER = {
  {"interface_type", WORDS.interface_type, 2, base.HEX},
  {"source", WORDS.source, 4, base.HEX},
  {"target", WORDS.target, 4, base.HEX},
  {"data_version", WORDS.data_version, 4, base.HEX},
  {"sequence", WORDS.sequence, 4, base.DEC},
  {"period_ms", WORDS.period_ms, 2, base.DEC},
  {"peer_sequence", WORDS.peer_sequence, 4, base.DEC_HEX},
  {"sequence_at_receipt", WORDS.sequence_at_receipt, 4, base.DEC_HEX},
  {"protocol_version", WORDS.protocol_version, 1, base.DEC},
  {"length", WORDS.length, 2, base.DEC},
}
local c = {
  message = ProtoField.uint16("cbtc_ci.message", WORDS.message, base.HEX),
  count = ProtoField.uint8("cbtc_ci.count", WORDS.count),
  device = ProtoField.string("cbtc_ci.device", WORDS.device, base.UNICODE),
  data = ProtoField.bytes("cbtc_ci.data", WORDS.data),
}
for _, field in ipairs(HEADER) do
  c[field[1]] = ProtoField["uint" .. field[3] * 8]("cbtc_ci." .. field[1], field[2], field[4])
end
for _, profile in pairs(PROFILES) do
  for _, message in pairs(profile.types) do
    for _, field in ipairs(message.fields) do
      local key = message.kind .. "." .. field.name
      c[key] = c[key] or ProtoField.string("cbtc_ci." .. key, field.name .. " " .. field.chinese)
    end
  end
end
ci.fields = c

local damaged = ProtoExpert.new("rssp1.damaged", WORDS.damaged, expert.group.CHECKSUM, expert.severity.ERROR)
local illegal = ProtoExpert.new("cbtc_ci.illegal", WORDS.illegal, expert.group.PROTOCOL, expert.severity.WARN)
local layout = ProtoExpert.new("cbtc_ci.layout", WORDS.layout, expert.group.MALFORMED, expert.severity.ERROR)
local malformed = ProtoExpert.new("rssp1.malformed", WORDS.malformed, expert.group.MALFORMED, expert.severity.ERROR)
rssp.experts = {damaged, malformed}
ci.experts = {illegal, layout}

local function dissect_device(content, tree, message, index, name)
  local first = 8 + index * message.bits
  local item = tree:add(c.device, content(math.floor(first / 8), math.ceil(message.bits / 8)), name)
  local values = {}
  for _, field in ipairs(message.fields) do
    local at = first + field.shift
    local byte = content(math.floor(at / 8), 1)
    local code = byte:bitfield(8 - at % 8 - field.width, field.width)
    local value = field.codes[code] or (code == 2 ^ field.width - 1 and "default") or "illegal"
    local line = item:add(c[message.kind .. "." .. field.name], byte, value)
    -- A filter compares with the code, which is the same in every language.
    local term = TERMS[value] or value
    line:append_text(string.format("%s (0x%02X)", term == value and "" or " " .. term, code))
    if value == "illegal" then line:add_proto_expert_info(illegal) end
    values[#values + 1] = term
  end
  item:append_text(" (" .. table.concat(values, ", ") .. ")")
end

local function dissect_message(range, tree, profile, link)
  local code = range(2, 2):uint()
  local message = profile.types[code]
  local item = tree:add(c.message, range, code)
  if not message then return item:add_proto_expert_info(layout, filled(WORDS.no_message, {profile = profile.name})) end
  item:append_text(" " .. message.kind .. " " .. message.chinese)
  if message.bits == 0 then
    return range:len() > 6 and item:add(c.data, range(6))
  end
  local count = range:len() > 6 and range(6, 1):uint()
  if not count or range:len() ~= 7 + math.ceil(count * message.bits / 8) then
    return item:add_proto_expert_info(layout, WORDS.wrong_count)
  end
  item:add(c.count, range(6, 1))
  local names = link and (link.devices[code] or {})
  if names and #names ~= count then
    -- With another count nothing says which device is which, and a wrong name would mislead.
    item:add_proto_expert_info(layout, filled(WORDS.other_count, {count = #names}))
    names = nil
  end
  for index = 0, count - 1 do
    dissect_device(range(6), item, message, index, names and names[index + 1] or "#" .. index + 1)
  end
end

local function dissect_packet(packet, root)
  local profile = packet:len() >= 31 and PROFILES[packet(0, 2):uint()]
  if not profile then return "" end
  local link = NAMES[packet(2, 8):bytes():tohex()]
  local label = profile.name .. (link and " " .. link.label or "")
  local tree, offset = root:add(ci, packet):append_text(", " .. label), 0
  for _, field in ipairs(HEADER) do
    tree:add(c[field[1]], packet(offset, field[3]))
    offset = offset + field[3]
  end
  if packet(29, 2):uint() ~= packet:len() - offset then
    tree:add_proto_expert_info(layout, WORDS.wrong_packet_length)
  end
  while offset < packet:len() do
    local size = offset + 6 <= packet:len() and 2 + packet(offset, 2):uint() or 0
    if size < 6 or offset + size > packet:len() then
      tree:add_proto_expert_info(layout, WORDS.wrong_message_length)
      break
    end
    dissect_message(packet(offset, size), tree, profile, link)
    offset = offset + size
  end
  local blind = packet(20, 4):uint() == 0xFFFFFFFF or packet(24, 4):uint() == 0xFFFFFFFF
  return ", " .. label .. (blind and ", " .. WORDS.blind or "")
end

-- In Wireshark 3.4 a range's own raw() does not keep to the range, so this goes by way of bytes().
local function crc16(range)
  local bytes, crc = range:bytes():raw(), 0
  for index = 1, #bytes do
    crc = bit.bxor(bit.rshift(crc, 8), CRC16[bit.band(bit.bxor(crc, bytes:byte(index)), 0xFF) + 1])
  end
  return crc
end

local function dissect_head(frame, tree)
  tree:add_le(r.role, frame(0, 1))
  tree:add_le(r.type, frame(1, 1))
  tree:add_le(r.source, frame(2, 2))
  tree:add_le(r.target, frame(4, 2))
  tree:add_le(r.counter, frame(6, 4))
end

local function dissect_frame(frame, root)
  local kind, size = frame(1, 1):uint(), frame:len()
  local tree, text = root:add(rssp, frame), ""
  local function add(field, offset, length) return tree:add_le(field, frame(offset, length)) end
  local function lanes(name, offset)
    add(r[name .. 1], offset, 4)
    add(r[name .. 2], offset + 4, 4)
  end
  dissect_head(frame, tree)
  local right = crc16(frame(0, size - 2)) == frame(size - 2, 2):le_uint()
  if kind == 0x90 then
    lanes("enquiry", 10)
  elseif kind == 0x91 then
    add(r.asked, 10, 4)
    lanes("answer", 14)
  else
    add(r.length, 10, 2)
    lanes("code", 12)
    text = ", " .. ROLES[frame(0, 1):uint()]
    if size > 22 then
      tree:add(r.data, frame(20, size - 22))
      if right then text = text .. dissect_packet(frame(20, size - 22):tvb()(), root) end
    end
  end
  add(r.crc, size - 2, 2)
  local verdict = tree:add(r.crc_ok, frame(size - 2, 2), right):set_generated()
  if not right then verdict:add_proto_expert_info(damaged) end
  return string.format("%s 0x%04X → 0x%04X #%d%s%s", FRAMES[kind]:sub(1, 3), frame(2, 2):le_uint(),
    frame(4, 2):le_uint(), frame(6, 4):le_uint(), text, right and "" or ", " .. WORDS.damaged)
end

-- The frames of a datagram, or nil unless it is made of whole frames.
local function frames_of(tvb)
  local frames, offset = {}, 0
  while offset < tvb:len() do
    if tvb:len() - offset < 20 or not ROLES[tvb(offset, 1):uint()] then return nil end
    local kind = tvb(offset + 1, 1):uint()
    local size = kind == 0x90 and 20 or kind == 0x91 and 25 or 14 + tvb(offset + 10, 2):le_uint()
    if not FRAMES[kind] or (kind < 0x90 and size < 22) or offset + size > tvb:len() then return nil end
    frames[#frames + 1] = tvb(offset, size):tvb()()
    offset = offset + size
  end
  return frames[1] and frames
end

local function ends_in_its_crc(tvb) return crc16(tvb()) == 0 end

-- Other traffic all but never both starts and ends as a frame does.
local function is_malformed(tvb)
  return tvb:len() >= 12 and ROLES[tvb(0, 1):uint()] and FRAMES[tvb(1, 1):uint()] and ends_in_its_crc(tvb)
end

local function dissect(tvb, pinfo, root)
  -- An ICMP error quotes a frame, and is not one.
  if pinfo.in_error_pkt then return false end
  local frames, texts = frames_of(tvb), {}
  if frames then
    for index, frame in ipairs(frames) do texts[index] = dissect_frame(frame, root) end
  elseif is_malformed(tvb) then
    local tree = root:add(rssp, tvb())
    dissect_head(tvb(), tree)
    tree:add_proto_expert_info(malformed)
    texts[1] = WORDS.malformed
  else
    return false
  end
  pinfo.cols.protocol = "RSSP-I"
  pinfo.cols.info = table.concat(texts, "; ")
  return true
end

function rssp.dissector(tvb, pinfo, root) return dissect(tvb, pinfo, root) and tvb:len() or 0 end
rssp:register_heuristic("udp", dissect)
DissectorTable.get("udp.port"):add_for_decode_as(rssp)
for _, port in ipairs(PORTS) do DissectorTable.get("udp.port"):add(port, rssp) end

-- Wireshark offers a datagram to the owner of its port first. So look again, last of all, at what others have taken.
local finder = Proto("rssp1_finder", WORDS.finder)
local found, payloads = Field.new("rssp1.type"), Field.new("udp.payload")
local icmp, icmpv6 = Field.new("icmp.type"), Field.new("icmpv6.type")

function finder.dissector(_, pinfo, root)
  if found() or icmp() or icmpv6() then return end
  for _, payload in ipairs({payloads()}) do
    local tvb = payload.len >= 12 and payload.range:tvb()
    -- A datagram as short as an SSE or SSR needs its CRC-16 to be told from the owner's traffic.
    if tvb and (tvb:len() > 25 or ends_in_its_crc(tvb)) and dissect(tvb, pinfo, root) then return end
  end
end
register_postdissector(finder)

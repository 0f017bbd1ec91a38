-- Tables, closures and strings, with a part that lives long and a part that the collector takes at once.
local rounds = tonumber(arg[1])

local function tree(depth)
  if depth == 0 then return {} end
  return { tree(depth - 1), tree(depth - 1) }
end

local function count(node)
  return node[1] and 1 + count(node[1]) + count(node[2]) or 1
end

local kept, total = {}, 0
for round = 1, rounds do
  total = total + count(tree(10))
  local words, getters = {}, {}
  for i = 1, 500 do
    local word = ("w%d-"):format(i * round):rep(i % 9 + 1)
    words[i] = word
    getters[word] = function() return #word end
  end
  for _, get in pairs(getters) do total = total + get() end
  kept[round % 64 + 1] = { tree(9), getters, table.concat(words, " "):upper() }
end
print(total, #kept)

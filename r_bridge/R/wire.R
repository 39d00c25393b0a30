# The bytes that pass between R and Python. sph_stan/r/_wire.py is the other end, and describes
# the format. A vector of length one goes as a scalar unless it is wrapped in I().

encode_message <- function(value) {
  blocks <- list()
  add_block <- function(bytes) blocks[[length(blocks) + 1]] <<- bytes
  node <- function(item) {
    if (!is.null(names(item))) {
      return(list(names = I(enc2utf8(names(item))), items = node(I(unname(item)))))
    }
    if (is.list(item)) lapply(item, node) else vector_node(item, add_block)
  }
  json <- jsonlite::toJSON(node(value), auto_unbox = TRUE, null = "null", na = "null", digits = NA)
  header <- charToRaw(enc2utf8(json))
  do.call(c, c(list(writeBin(length(header), raw(), endian = "little"), header), blocks))
}

vector_node <- function(item, add_block) {
  if (is.null(item)) {
    return(NULL)
  }
  if (is.raw(item)) {
    add_block(item)
    return(list(bytes = length(item)))
  }
  shape <- shape_of(item)
  if (is.character(item)) {
    text <- enc2utf8(as.vector(item))
    return(if (length(shape)) list(text = I(text)) else text)
  }
  if (is.logical(item) && !length(shape)) {
    return(item)
  }
  add_block(writeBin(as.double(item), raw(), endian = "little"))
  list(shape = I(shape))
}

shape_of <- function(item) {
  if (!is.null(dim(item))) {
    return(dim(item))
  }
  if (length(item) == 1 && !inherits(item, "AsIs")) integer() else length(item)
}

decode_message <- function(message) {
  stream <- rawConnection(message)
  on.exit(close(stream))
  value <- function(node) {
    if (!is.list(node)) {
      return(node)
    }
    switch(names(node)[[1]],
      names = stats::setNames(lapply(node$items, value), as.character(node$names)),
      text = as.character(node$text),
      bytes = readBin(stream, "raw", node$bytes),
      shape = read_numbers(stream, unlist(node$shape), node$logical)
    )
  }
  header <- readBin(stream, "raw", readBin(stream, "integer", endian = "little"))
  value(jsonlite::parse_json(rawToChar(header))) # Python escapes all but ASCII
}

read_numbers <- function(stream, shape, logical) {
  numbers <- readBin(stream, "double", prod(shape), endian = "little")
  numbers[is.nan(numbers)] <- NA
  if (logical) numbers <- numbers == 1
  if (length(shape) > 1) dim(numbers) <- shape
  numbers
}

# A table from Python.
as_data_frame <- function(table) {
  structure(table$columns, row.names = table$rows, class = "data.frame")
}

# A column of a data frame, for Python to apply its own formula to.
column_for_python <- function(column) {
  if (is.factor(column)) {
    list(kind = "factor", values = I(as.integer(column)), levels = I(levels(column)))
  } else if (inherits(column, c("Date", "POSIXt"))) {
    list(kind = "time", values = I(as.double(as.POSIXct(column))))
  } else if (is.character(column)) {
    list(kind = "text", values = I(as.vector(column)))
  } else {
    list(kind = if (is.logical(column)) "logical" else "number", values = I(as.double(column)))
  }
}

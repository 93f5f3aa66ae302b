# @package _global_
room: null
